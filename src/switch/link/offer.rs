//! Links that the gateway attaches, and the answers that it gets.

use super::{Duty, LinkId, Phase, Terms};
use crate::switch::delivery::Item;
use crate::switch::fault::Fault;
use crate::switch::session::SessionId;
use crate::switch::{Circuit, Condition};
use crate::wire::performative::{Attach, Role};

impl Circuit {
    /// Makes a link on `session`. Its attach leaves with [`Self::release_hold`], which the caller
    /// calls once its own state is complete, since sending may fail the link.
    pub(in crate::switch) fn offer(
        &mut self,
        session: SessionId,
        attach: &Attach,
        duty: Duty,
    ) -> Result<LinkId, Fault> {
        let room = self.check_room_for_link(self.sessions[session].leg, attach.name.len());
        if room.is_err() && self.sessions[session].is_solo {
            self.leave_session(session, None);
        }
        room?;
        let id = self.add_link(session, attach, attach.role, Phase::Waiting);
        // Dialling has its own deadline, with a better reason.
        let limits = &self.settings.limits;
        let patience = 2 * (limits.answer_timeout + limits.handshake_timeout);
        let link = &mut self.links[id];
        link.deadline = Some(self.timers.sweep.set(self.now + patience));
        link.duty = duty;
        let mut attach = *attach;
        attach.handle = link.handle;
        self.park_in_queue(id, None, Item::Attach(attach.to_vec()));
        Ok(id)
    }

    pub(in crate::switch) fn send_offer(&mut self, id: LinkId, attach: &[u8]) {
        let deadline = self.answer_deadline();
        let link = &mut self.links[id];
        let session = &mut self.sessions[link.session];
        let write = |out: &mut Vec<u8>| out.extend_from_slice(attach);
        let fault = if link.handle.0 > session.peer_handle_max {
            Fault::new(
                Condition::ResourceLimitExceeded,
                "the peer allows no more links on this session",
            )
        } else if !self.legs[link.leg].try_send(session.channel, write) {
            Fault::new(
                Condition::FrameSizeTooSmall,
                "the attach is larger than the peer's max-frame-size",
            )
        } else {
            link.phase = Phase::Offered;
            link.deadline = Some(deadline);
            return session.offered.push_back(id);
        };
        self.fail_link(id, fault);
    }

    /// The link that `attach` answers, if it answers one. A name may be used in each direction.
    pub(super) fn take_offered(&mut self, session: SessionId, attach: &Attach) -> Option<LinkId> {
        let offered = &mut self.sessions[session].offered;
        let position = offered.iter().position(|&id| {
            let link = self.links.get(id);
            link.is_some_and(|link| link.role != attach.role && *link.name == *attach.name)
        });
        let found = offered.remove(position?);
        if offered.is_empty() {
            offered.shrink_to_fit();
        }
        found
    }

    pub(super) fn on_answer(&mut self, id: LinkId, answer: &Attach) {
        let link = &mut self.links[id];
        let is_refusal = answer.terminus(answer.role).is_null();
        link.phase = if is_refusal { Phase::Refused } else { Phase::Attached };
        link.terms.durable |= !is_refusal && Terms::of(answer).durable;
        link.deadline = link.deadline.filter(|_| !link.is_live());
        if link.role == Role::Receiver {
            link.credit.restart_at(answer.initial_delivery_count);
        }
        match &link.duty {
            &Duty::Spliced(twin) => self.splice_answer(id, twin, answer),
            Duty::Feed(_) => self.on_feed_answered(id, answer),
            _ => {}
        }
        self.release_hold(id);
    }
}
