//! The ways in which a link ends (2.6.4 to 2.6.6), and what each means for what it is joined to.

use super::{Duty, LinkId, OurDetach, Phase};
use crate::policy::Limit;
use crate::switch::delivery::Item;
use crate::switch::fault::Fault;
use crate::switch::session::SessionId;
use crate::switch::{Circuit, Condition, Event, LegId};
use crate::wire::performative::Detach;

impl Circuit {
    /// A detach crosses a splice, and the answer to it is the one that comes back.
    pub(in crate::switch) fn on_detach(
        &mut self,
        session: SessionId,
        detach: &Detach,
    ) -> Result<(), Fault> {
        let id = self.link_at(session, detach.handle)?;
        self.sessions[session].peer_handles.remove(detach.handle.0);
        let fault = detach.error.clone().map(|error| self.heard(self.links[id].leg, error));
        self.note_reason(id, fault.as_ref());
        let deadline = self.answer_deadline();
        let link = &mut self.links[id];
        link.peer_detach = Some(detach.closed);
        link.deadline = Some(deadline);
        self.tend_link_later(id);

        let cause = fault.clone().unwrap_or_else(detached);
        self.discard_frames_for(id, &cause);
        self.end_replies_on(id);
        match self.links[id].duty {
            Duty::Spliced(twin) if self.can_hear(twin) => self.detach(twin, detach.closed, fault),
            Duty::Relay(_) => self.close_branches(id),
            _ => {
                self.part(id, &cause);
                self.detach(id, detach.closed, None);
            }
        }
        Ok(())
    }

    /// Whether a detach on this link would be, or already was, sent to its peer.
    fn can_hear(&self, id: LinkId) -> bool {
        let link = self.links.get(id);
        link.is_some_and(|link| link.peer_detach.is_some() || self.is_in_use(link.session))
    }

    /// Ends a link, and what it is joined to, on the gateway's own account.
    pub(in crate::switch) fn fail_link(&mut self, id: LinkId, fault: Fault) {
        let Some(link) = self.links.get(id) else { return };
        let closed = link.peer_detach.unwrap_or(!link.terms.durable);
        self.count_limit(&fault);
        self.discard_frames_for(id, &fault);
        self.part(id, &fault);
        self.detach(id, closed, Some(fault));
    }

    /// Ends a client's link that is no longer allowed. Its upstream is told of no error, since some
    /// close the whole connection for one.
    pub(super) fn revoke(&mut self, id: LinkId, fault: Fault) {
        if let Duty::Spliced(twin) = self.links[id].duty
            && self.can_hear(twin)
        {
            self.detach(twin, !self.links[twin].terms.durable, None);
        }
        self.fail_link(id, fault);
    }

    /// Sends our detach, after all that is already on its way over the link.
    pub(in crate::switch) fn detach(&mut self, id: LinkId, closed: bool, fault: Option<Fault>) {
        if self.links.get(id).is_none_or(|link| link.our_detach != OurDetach::None) {
            return;
        }
        self.note_reason(id, fault.as_ref());
        if self.links[id].phase == Phase::Asked {
            self.send_refusal(id);
        }
        let deadline = self.answer_deadline();
        let link = &mut self.links[id];
        link.our_detach = OurDetach::Parked;
        link.deadline = link.deadline.max(Some(deadline));
        let error = fault.map(|fault| *self.legs[link.leg].fit_to_tell(fault).error);
        let detach = Detach { handle: link.handle, closed, error };
        self.send_in_order(id, None, Item::Detach(detach));
    }

    pub(in crate::switch) fn write_detach(&mut self, id: LinkId, detach: &Detach) {
        let link = &mut self.links[id];
        link.our_detach = OurDetach::Sent;
        if link.phase == Phase::Waiting {
            // The peer never heard of the link.
            link.peer_detach = Some(detach.closed);
        } else {
            let (session, frame_size) = (link.session, self.legs[link.leg].peer_max_frame);
            self.write_on(session, |out| detach.write(out, frame_size));
        }
        self.tend_link_later(id);
    }

    /// A peer that never answers keeps only the handle, which the limit on links bounds.
    pub(super) fn on_link_overdue(&mut self, id: LinkId) {
        let what = match self.links[id].is_live() {
            true => "the attach was not answered in time",
            false => "the other end of the link did not finish detaching in time",
        };
        self.fail_link(id, Fault::limit(Limit::AnswerTimeout, what));
    }

    /// The peer has ended the session. What the gateway attached for its links must go too.
    pub(in crate::switch) fn retire_links_of(&mut self, session: SessionId) {
        self.discard_queue(session);
        for id in self.sessions[session].links.values().collect::<Vec<_>>() {
            self.discard_frames_for(id, &detached());
            self.end_replies_on(id);
            self.close_branches(id);
        }
    }

    pub(in crate::switch) fn retire_links_of_leg(&mut self, leg: LegId) {
        for session in self.legs[leg].sessions.values().collect::<Vec<_>>() {
            self.retire_links_of(session);
        }
    }

    /// Cuts a link off from what it is joined to, and tells that why.
    fn part(&mut self, id: LinkId, cause: &Fault) {
        self.end_replies_on(id);
        self.close_branches(id);
        self.stop_inflow(id);
        match std::mem::take(&mut self.links[id].duty) {
            Duty::Spliced(twin) => self.orphan(twin, cause),
            Duty::Branch(branch) => self.on_branch_gone(id, &branch, cause),
            Duty::Feed(feed) => self.on_feed_gone(id, &feed, cause),
            Duty::Relay(_) | Duty::Inbox(_) | Duty::None => {}
        }
    }

    fn orphan(&mut self, id: LinkId, cause: &Fault) {
        let Some(link) = self.links.get_mut(id) else { return };
        link.duty = Duty::None;
        let closed = link.peer_detach.unwrap_or(!link.terms.durable);
        // The answer to a peer's own detach needs no error, unless that detach went nowhere.
        let is_news =
            link.peer_detach.is_none() || cause.error.condition != detached().error.condition;
        self.stop_inflow(id);
        if self.can_hear(id) {
            self.detach(id, closed, is_news.then(|| cause.clone()));
        }
    }

    pub(in crate::switch) fn remove_link(&mut self, id: LinkId, cause: Option<&Fault>) {
        if !self.links.contains_key(id) {
            return;
        }
        self.links[id].our_detach = OurDetach::Sent;
        let unexplained = detached();
        self.discard_hold(id, cause.unwrap_or(&unexplained));
        if let (Duty::Spliced(twin), None) = (&self.links[id].duty, cause) {
            // Both detaches have crossed. The twin goes once its own has left.
            if let Some(twin) = self.links.get_mut(*twin) {
                twin.duty = Duty::None;
            }
            self.links[id].duty = Duty::None;
        }
        let session = &self.sessions[self.links[id].session];
        let is_plain_end = session.got_end || self.legs[session.leg].got_close;
        self.note_reason(id, cause.filter(|_| !is_plain_end));
        self.part(id, cause.unwrap_or(&unexplained));
        self.forget_deliveries(id);

        let Some(link) = self.links.remove(id) else { return };
        self.chores.again = true;
        self.pressure.retained -= link.weight;
        self.legs[link.leg].link_count -= 1;
        let session = &mut self.sessions[link.session];
        session.links.release(link.handle.0);
        // The peer may have attached links of its own to it.
        if session.is_solo && session.links.len() == 0 {
            self.leave_session(link.session, None);
        }
        if let Some(permit) = link.permit.filter(|_| link.leg == self.client) {
            let (facts, reason) = (permit.facts(), permit.reason.map(|reason| *reason));
            self.report(Event::LinkClosed {
                link: facts,
                reason,
                messages: link.messages,
                bytes: link.bytes,
                was_attached: link.phase == Phase::Attached,
                with_connection: !self.legs[link.leg].is_usable(),
            });
        }
    }

    fn note_reason(&mut self, id: LinkId, fault: Option<&Fault>) {
        if let (Some(permit), Some(fault)) = (&mut self.links[id].permit, fault) {
            permit.reason.get_or_insert_with(|| Box::new(fault.reason()));
        }
    }
}

fn detached() -> Fault {
    Fault::new(Condition::DetachForced, "the other end of the link was detached")
}
