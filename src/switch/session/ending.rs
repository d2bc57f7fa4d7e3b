//! The ways in which a session ends (2.5.2), and what each means for its partners.

use super::{Phase, SessionId};
use crate::policy::Limit;
use crate::switch::fault::Fault;
use crate::switch::{Circuit, Condition, LegId};
use crate::wire::Channel;
use crate::wire::performative::{AmqpError, write_end};

impl Circuit {
    pub(in crate::switch) fn on_end(
        &mut self,
        id: SessionId,
        channel: Channel,
        error: Option<AmqpError>,
    ) {
        let leg = self.sessions[id].leg;
        self.legs[leg].peer_channels.remove(channel.0.into());
        let fault = error.map(|error| self.heard(leg, error));
        let session = &mut self.sessions[id];
        session.got_end = true;
        if session.parent.is_some() || session.phase == Phase::Ending {
            // The session was ours, so only its links end on the other side.
            self.send_end(id, None);
            return self.remove_session(id, &fault.unwrap_or_else(ended));
        }
        // The peer is answered once the partners have ended, so that it hears their last outcomes.
        self.retire_links_of(id);
        self.leave_children(id, fault.as_ref());
        self.sessions[id].deadline = Some(self.answer_deadline());
        self.tend_session_later(id);
    }

    /// Ends a session at once, with an end that says why.
    pub(in crate::switch) fn abort_session(&mut self, id: SessionId, fault: Fault) {
        self.count_limit(&fault);
        let Some(session) = self.sessions.get_mut(id) else { return };
        session.leaving = true;
        session.fault = Some(fault.clone());
        self.clear_session(id, &fault);
        self.try_to_end(id);
        if self.sessions.contains_key(id) {
            self.tend_session_later(id);
        }
    }

    /// Ends a session that we began, once all that waits for it has been sent.
    pub(in crate::switch) fn leave_session(&mut self, id: SessionId, fault: Option<&Fault>) {
        let deadline = self.answer_deadline();
        let Some(session) = self.sessions.get_mut(id).filter(|session| session.is_usable()) else {
            return;
        };
        session.leaving = true;
        session.deadline = Some(deadline);
        session.fault = fault.map(|fault| self.legs[session.leg].fit_to_tell(fault.clone()));
        self.end_inboxes_of(id);
        // At once if possible: the peer may use the same link names again in its next frames.
        if !self.try_to_end(id) {
            self.tend_session_later(id);
        }
    }

    fn leave_children(&mut self, id: SessionId, fault: Option<&Fault>) {
        for child in self.sessions[id].children.clone() {
            self.leave_session(child, fault);
        }
    }

    /// False while the session still waits for something before it can send its end.
    pub(super) fn try_to_end(&mut self, id: SessionId) -> bool {
        let session = &mut self.sessions[id];
        let is_ready = match session.phase {
            Phase::Ending => return true,
            Phase::Beginning => false,
            _ if session.got_end => session.children.is_empty(),
            _ => session.parked_frames == 0,
        };
        if is_ready {
            let is_over = session.got_end || session.phase == Phase::Waiting;
            let fault = session.fault.take();
            self.send_end(id, fault.as_ref().map(|fault| &*fault.error));
            if is_over {
                self.remove_session(id, &ended());
            }
        }
        is_ready
    }

    fn send_end(&mut self, id: SessionId, error: Option<&AmqpError>) {
        let session = &mut self.sessions[id];
        if std::mem::replace(&mut session.phase, Phase::Ending) == Phase::Begun {
            let connection = &mut self.legs[session.leg];
            let frame_size = connection.peer_max_frame;
            connection.send(session.channel, |out| write_end(out, error, frame_size));
        }
    }

    /// A peer that never answers keeps only the channel, which the limit on sessions bounds.
    pub(in crate::switch) fn check_session_deadline(&mut self, id: SessionId) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        if self.timers.sweep.is_due(session.deadline, self.now) {
            session.deadline = None;
            let fault = Fault::limit(Limit::AnswerTimeout, "the session did not end in time");
            self.count_limit(&fault);
            self.clear_session(id, &fault);
            self.disown(id);
        }
    }

    /// Nothing more is written on them, though last outcomes are still read.
    pub(in crate::switch) fn silence_sessions_of(&mut self, leg: LegId) {
        for id in self.legs[leg].sessions.values() {
            self.sessions[id].phase = Phase::Ending;
        }
    }

    pub(in crate::switch) fn remove_sessions_of(&mut self, leg: LegId, fault: &Fault) {
        self.silence_sessions_of(leg);
        for id in self.legs[leg].sessions.values().collect::<Vec<_>>() {
            self.remove_session(id, fault);
        }
        self.legs[leg].peer_channels = Default::default();
    }

    pub(super) fn remove_session(&mut self, id: SessionId, fault: &Fault) {
        let Some(session) = self.sessions.get_mut(id) else { return };
        session.phase = Phase::Ending;
        self.clear_session(id, fault);
        self.disown(id);
        if let Some(session) = self.sessions.remove(id) {
            let connection = &mut self.legs[session.leg];
            connection.sessions.release(session.channel.0.into());
            connection.busy_sessions -= usize::from(session.is_busy);
        }
    }

    /// Removes its links, and ends the sessions that were begun for it.
    fn clear_session(&mut self, id: SessionId, fault: &Fault) {
        self.sessions[id].leaving = true;
        self.chores.again = true;
        self.discard_queue(id);
        let links: Vec<_> = self.sessions[id].links.values().collect();
        for link in links {
            self.remove_link(link, Some(fault));
        }
        let session = &mut self.sessions[id];
        session.peer_handles = Default::default();
        session.offered.clear();
        for child in std::mem::take(&mut session.children) {
            self.leave_session(child, None);
        }
    }

    /// Its parent need not wait for it any longer.
    fn disown(&mut self, id: SessionId) {
        if let Some(parent) = self.sessions[id].parent.and_then(|id| self.sessions.get_mut(id)) {
            parent.children.retain(|&child| child != id);
        }
    }
}

fn ended() -> Fault {
    Fault::new(Condition::DetachForced, "the session at the other end of the link was ended")
}
