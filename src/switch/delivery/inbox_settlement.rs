//! Settlement on an inbox, which outlives its feeds and agreed its modes before it knew them.

use super::Origin;
use crate::switch::Circuit;
use crate::switch::link::{Duty, LinkId};
use crate::switch::session::SessionId;
use crate::wire::performative::{Disposition, Role, Transfer, outcome_in};
use crate::wire::{DeliveryId, Value};

/// Values of snd-settle-mode (2.8.2).
const UNSETTLED: u8 = 0;
const SETTLED: u8 = 1;

impl Circuit {
    /// A receiver that settles second would wait for ever for a sender that has gone, on a link
    /// that lives on. It is told of the settlement, and of no outcome.
    pub(super) fn settle_alone(
        &mut self,
        session: SessionId,
        position: usize,
        disposition: &Disposition,
    ) {
        let table = &mut self.sessions[session].outgoing;
        let is_waiting =
            disposition.role == Role::Receiver && outcome_in(disposition.state).is_some();
        let Some((id, delivery)) = table.at(position).filter(|_| is_waiting) else { return };
        if self.links.get(delivery.link).is_some_and(|link| matches!(link.duty, Duty::Inbox(_))) {
            table.take_at(position);
            self.count_settled(delivery.link);
            self.send_bare_settlement(session, Role::Sender, id);
        }
    }

    /// The same for the replies from link `id` whose outcome had already come when it went.
    pub(super) fn settle_decided_replies(&mut self, id: LinkId) {
        let arrived = self.sessions[self.links[id].session].incoming.iter();
        let decided = arrived.filter(|delivery| delivery.link == id && delivery.decided);
        for (inbox, twin) in decided.filter_map(|it| it.across.zip(it.twin)).collect::<Vec<_>>() {
            let Some(link) = self.links.get(inbox) else { continue };
            let session = link.session;
            if matches!(link.duty, Duty::Inbox(_))
                && self.sessions[session].outgoing.remove(twin).is_some()
            {
                self.count_settled(inbox);
                self.send_bare_settlement(session, Role::Sender, twin);
            }
        }
    }

    /// An inbox's mode was agreed before its feeds were known. Returns whether a frame for it must
    /// say `settled`. The sender of a reply that goes on settled is told of no outcome.
    pub(super) fn settle_for_inbox(
        &mut self,
        origin: Origin,
        id: LinkId,
        frame: &Transfer,
    ) -> bool {
        match self.links[id].terms.snd_settle_mode {
            _ if frame.aborted => frame.settled,
            mode @ (UNSETTLED | SETTLED) if frame.settled => {
                self.forget_incoming(origin.link, origin.delivery);
                mode == SETTLED
            }
            SETTLED if !frame.settled => {
                if frame.is_last() && self.arrived(origin).is_some() {
                    self.record_outcome(origin.link, origin.delivery, Value::NULL, true);
                    self.forget_incoming(origin.link, origin.delivery);
                    self.send_bare_settlement(origin.session, Role::Receiver, origin.delivery);
                }
                frame.delivery_id.is_some()
            }
            _ => frame.settled,
        }
    }

    fn send_bare_settlement(&mut self, session: SessionId, role: Role, id: DeliveryId) {
        let (first, last, state) = (id, id, Value::NULL);
        let settlement = Disposition { role, first, last, settled: true, state, batchable: false };
        self.write_on(session, |out| settlement.write(out));
    }
}
