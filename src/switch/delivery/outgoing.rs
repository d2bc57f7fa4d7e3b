//! Transfers as they leave: renumbered, and cut to the peer's frame size and window.

use super::unsettled::Delivery;
use super::{Item, Origin, Verdict};
use crate::switch::fault::Fault;
use crate::switch::link::{Duty, LinkId, Phase};
use crate::switch::session::{self, SessionId};
use crate::switch::{Circuit, Condition};
use crate::wire::Value;
use crate::wire::performative::{Flow, LinkFlow, Transfer};

impl Circuit {
    /// Whether a message that is sent toward this link could still reach its peer.
    #[inline]
    pub(in crate::switch) fn is_taking(&self, id: LinkId) -> bool {
        self.links.get(id).is_some_and(|link| {
            link.is_live()
                && self.sessions[link.session].is_usable()
                && !self.legs[link.leg].got_close
        })
    }

    /// Only the first frame of a delivery has a delivery-id here.
    #[inline]
    pub(in crate::switch) fn pass_transfer(
        &mut self,
        origin: Origin,
        id: LinkId,
        transfer: &Transfer,
        payload: &[u8],
        reply_path: Option<LinkId>,
    ) {
        if self.links[id].hold.is_empty()
            && reply_path.is_none()
            && self.may_take(id, origin, transfer)
        {
            self.commit_transfer(origin, id, transfer, payload);
        } else {
            self.note_way(origin, id);
            self.park_in_hold(id, Some(origin), Item::transfer(transfer, payload, reply_path));
        }
    }

    /// Which of the link's held frames may be committed now.
    pub(super) fn next_to_release(&self, id: LinkId) -> Option<usize> {
        let link = &self.links[id];
        // Replies from several feeds share an inbox, and one must end before another begins.
        let speaker = if let Duty::Inbox(inbox) = &link.duty { inbox.speaker } else { None };
        let is_next = |origin: Option<Origin>| {
            speaker.is_none() || origin.map(|origin| origin.link) == speaker
        };
        let (position, parked) =
            link.hold.iter().enumerate().find(|(_, parked)| is_next(parked.origin))?;
        let may_go = match (&parked.item, parked.origin, parked.item.as_transfer()) {
            (Item::Transfer { reply_path, .. }, Some(origin), Some((transfer, _))) => {
                self.may_take(id, origin, &transfer)
                    && reply_path.is_none_or(|feed| !self.is_subscribing(feed))
            }
            _ => true,
        };
        may_go.then_some(position)
    }

    #[inline]
    fn may_take(&self, id: LinkId, origin: Origin, transfer: &Transfer) -> bool {
        let link = &self.links[id];
        let is_first = transfer.delivery_id.is_some();
        // Some peers answer with no terminus and mean no refusal. Their credit shows it.
        (link.phase == Phase::Attached
            || (link.phase == Phase::Refused && (link.credit.left > 0 || !is_first)))
            && match &link.duty {
                Duty::Inbox(inbox) if is_first => inbox.speaker.is_none() && link.credit.left > 0,
                Duty::Inbox(inbox) => inbox.speaker == Some(origin.link),
                Duty::Branch(_) => !is_first || link.credit.left > 0,
                _ => {
                    !(link.terms.is_coordinator
                        && is_first
                        && self.legs[link.leg].parked_transactional > 0)
                }
            }
    }

    /// Commits a held transfer, which may be a request whose `reply-to` must first be replaced.
    pub(super) fn commit_request(
        &mut self,
        origin: Origin,
        id: LinkId,
        transfer: &Transfer,
        payload: &[u8],
        reply_path: Option<LinkId>,
    ) {
        match reply_path.map_or(Ok(None), |feed| self.masked_request(id, feed, payload)) {
            Ok(masked) => {
                self.commit_transfer(origin, id, transfer, masked.as_deref().unwrap_or(payload))
            }
            Err(fault) => self.withdraw(
                origin,
                id,
                transfer,
                Verdict::reject(fault.about_delivery(transfer.tag)),
            ),
        }
    }

    #[inline]
    fn commit_transfer(&mut self, origin: Origin, id: LinkId, transfer: &Transfer, payload: &[u8]) {
        let link = &mut self.links[id];
        if transfer.delivery_id.is_some() {
            link.credit.spend(1);
        }
        match &mut link.duty {
            Duty::Inbox(inbox) => {
                let tag = inbox.take_turn(origin.link, transfer, self.now);
                let tag = tag.as_ref().map_or(transfer.tag, |tag| Value::from_encoded(tag));
                let settled = self.settle_for_inbox(origin, id, transfer);
                self.send_transfer(origin, id, &Transfer { tag, settled, ..*transfer }, payload);
                self.tend_link_later(id);
            }
            Duty::Branch(branch) => {
                branch.last_used = self.now;
                self.send_transfer(origin, id, transfer, payload);
            }
            _ => self.send_transfer(origin, id, transfer, payload),
        }
    }

    #[inline]
    fn send_transfer(&mut self, origin: Origin, id: LinkId, transfer: &Transfer, payload: &[u8]) {
        let session = &self.sessions[self.links[id].session];
        if !session.queue.is_empty() || !session.window.may_send() {
            self.note_way(origin, id);
            self.park_in_queue(id, Some(origin), Item::transfer(transfer, payload, None));
        } else if let Some(sent) = self.write_transfer(origin, id, transfer, payload) {
            let rest = Transfer { delivery_id: None, ..*transfer };
            self.park_in_queue(id, Some(origin), Item::transfer(&rest, &payload[sent..], None));
        }
    }

    /// Lets a sender's disposition find a delivery that is still parked.
    fn note_way(&mut self, origin: Origin, onward: LinkId) {
        if let Some(delivery) = self.arrived(origin) {
            delivery.across = Some(onward);
        }
    }

    /// The unsettled delivery that came from `origin`.
    #[inline]
    pub(super) fn arrived(&mut self, origin: Origin) -> Option<&mut Delivery> {
        let delivery = self.sessions.get_mut(origin.session)?.incoming.get_mut(origin.delivery);
        delivery.filter(|delivery| delivery.link == origin.link)
    }

    /// The window must be open. If it shuts midway, returns how much of the payload went.
    #[inline]
    pub(super) fn write_transfer(
        &mut self,
        origin: Origin,
        id: LinkId,
        transfer: &Transfer,
        payload: &[u8],
    ) -> Option<usize> {
        let link = &self.links[id];
        let (session_id, leg) = (link.session, link.leg);
        let frame_size = self.legs[leg].peer_max_frame;
        let room = frame_size.saturating_sub(transfer.overhead());
        if room < frame_size / 4 && (room == 0 || room < payload.len()) {
            self.refuse_oversized(origin, id, transfer);
            return None;
        } else if self.sessions[session_id].phase != session::Phase::Begun {
            return None;
        } else if transfer.delivery_id.is_some() {
            self.number_delivery(origin, id, transfer);
        }

        let (link, session) = (&mut self.links[id], &mut self.sessions[session_id]);
        let connection = &mut self.legs[leg];
        let was_settled = transfer.delivery_id.is_none() && link.is_outflow_settled;
        let settled = transfer.settled || was_settled;
        link.is_outflow_settled = settled;
        let mut piece =
            Transfer { handle: link.handle, delivery_id: Some(link.outflow), settled, ..*transfer };
        let mut sent = 0;
        while sent == 0 || (sent < payload.len() && session.window.may_send()) {
            let end = payload.len().min(sent + room);
            piece.more = transfer.more || end < payload.len();
            connection.send(session.channel, |out| {
                piece.write(out);
                out.extend_from_slice(&payload[sent..end]);
            });
            session.window.count_outgoing();
            sent = end.max(1);
        }

        if connection.output.len() > self.session_budget()
            && let Some(source) = self.sessions.get_mut(origin.session)
        {
            source.jammed_leg = Some(leg);
        }
        if transfer.delivery_id.is_none() && ((settled && !was_settled) || transfer.aborted) {
            self.forget_settled_midway(origin, id);
        }
        (sent < payload.len()).then_some(sent)
    }

    #[cold]
    fn refuse_oversized(&mut self, origin: Origin, id: LinkId, transfer: &Transfer) {
        let what = "a transfer's own fields are too large for the peer's max-frame-size";
        let fault = Fault::new(Condition::FrameSizeTooSmall, what);
        if transfer.delivery_id.is_some() {
            self.take_back(origin, id, transfer, Verdict::release(fault.clone()));
        }
        self.fail_link(id, fault);
    }

    /// Gives a delivery its id on the way out, and joins it to the one that came in.
    #[inline]
    fn number_delivery(&mut self, origin: Origin, id: LinkId, transfer: &Transfer) {
        let session = self.links[id].session;
        let number = self.sessions[session].next_delivery_id;
        self.sessions[session].next_delivery_id = number.next();
        self.links[id].outflow = number;
        if transfer.settled || transfer.aborted {
            return;
        }
        if let Some(arrived) = self.arrived(origin) {
            (arrived.across, arrived.twin) = (Some(id), Some(number));
        }
        let leaving = Delivery::joined(id, origin.link, origin.delivery);
        if self.sessions[session].outgoing.push(number, leaving) {
            self.links[id].unsettled += 1;
        }
    }

    pub(super) fn flow_on<'a>(&self, id: LinkId, flow: &LinkFlow<'a>) -> Flow<'a> {
        let link = &self.links[id];
        Flow {
            window: self.sessions[link.session].window.state(),
            handle: Some(link.handle),
            link: *flow,
        }
    }

    pub(super) fn write_flow(&mut self, id: LinkId, flow: &LinkFlow) {
        if self.links[id].phase == Phase::Waiting {
            // Its attach was dropped with its session's queue, so the peer knows no such handle.
            return;
        }
        let flow = self.flow_on(id, flow);
        if !self.write_on(self.links[id].session, |out| flow.write(out)) {
            let what = "a flow's properties are too large for the peer's max-frame-size";
            self.fail_link(id, Fault::new(Condition::FrameSizeTooSmall, what));
        }
    }

    /// Writes a frame, unless the session has ended. False if it is too large for the peer.
    #[inline]
    pub(in crate::switch) fn write_on(
        &mut self,
        id: SessionId,
        write_body: impl FnOnce(&mut Vec<u8>),
    ) -> bool {
        let session = &self.sessions[id];
        session.phase != session::Phase::Begun
            || self.legs[session.leg].try_send(session.channel, write_body)
    }
}
