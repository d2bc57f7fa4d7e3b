//! Transfers as they arrive (2.6.12 to 2.6.14). A message is cut through, never assembled.

use super::unsettled::Delivery;
use super::verdict::Deferred;
use super::watch::Watch;
use super::{Origin, Verdict};
use crate::policy::Limit;
use crate::switch::Circuit;
use crate::switch::fault::Fault;
use crate::switch::link::{Duty, LinkId};
use crate::switch::session::SessionId;
use crate::wire::performative::{Performative, Role, Transfer};
use crate::wire::{DeliveryId, Value, frame};

/// What becomes of the next frames of a link's delivery.
#[derive(Default)]
pub(in crate::switch) enum Inflow {
    #[default]
    Idle,
    /// They are kept until the message's `properties` can be read. It holds the first
    /// transfer, followed by all the payload so far.
    Head(DeliveryId, Vec<u8>),
    Passing(Box<Passing>),
    /// They are dropped. A verdict waits for the last, as some senders cannot take it earlier.
    Dropping(DeliveryId, Option<Box<Deferred>>),
}

pub(in crate::switch) struct Passing {
    pub id: DeliveryId,
    pub onward: LinkId,
    pub tag: Vec<u8>,
    pub(super) watch: Watch,
}

impl Inflow {
    /// The id alone would not tell, since a peer may wrongly use one twice.
    pub fn is_passing(&self, id: DeliveryId, onward: LinkId) -> bool {
        self.id() == Some(id) && self.onward() == Some(onward)
    }

    /// The link to which a part of the delivery has gone.
    pub fn onward(&self) -> Option<LinkId> {
        match self {
            Self::Passing(passing) => Some(passing.onward),
            _ => None,
        }
    }

    pub fn id(&self) -> Option<DeliveryId> {
        match self {
            Self::Idle => None,
            Self::Head(id, _) | Self::Dropping(id, _) => Some(*id),
            Self::Passing(passing) => Some(passing.id),
        }
    }
}

impl Circuit {
    #[inline]
    pub(in crate::switch) fn on_transfer(
        &mut self,
        session: SessionId,
        transfer: &Transfer,
        payload: &[u8],
    ) -> Result<(), Fault> {
        let id = self.link_at(session, transfer.handle)?;
        if self.sessions[session].window.count_incoming(frame::HEADER_SIZE + payload.len()) {
            self.tend_session_later(session);
        }
        let link = &self.links[id];
        // An aborted frame's payload means nothing (2.7.5).
        let payload = if transfer.aborted { &[] } else { payload };
        match (link.role, link.inflow.id(), transfer.delivery_id) {
            (Role::Sender, ..) => Err(Fault::out_of_turn("a transfer came from a link's receiver")),
            (_, None, None) => {
                Err(Fault::out_of_turn("the first transfer of a delivery has no delivery-id"))
            }
            (_, None, Some(delivery)) => self.begin_delivery(id, delivery, transfer, payload),
            (_, Some(current), Some(other)) if other != current => Err(Fault::out_of_turn(
                "a delivery began before the one before it on its link had ended",
            )),
            (_, Some(delivery), _) => {
                self.continue_delivery(id, delivery, transfer, payload);
                Ok(())
            }
        }
    }

    #[inline]
    fn begin_delivery(
        &mut self,
        id: LinkId,
        delivery: DeliveryId,
        transfer: &Transfer,
        payload: &[u8],
    ) -> Result<(), Fault> {
        let link = &mut self.links[id];
        link.credit.spend(1);
        let is_from_client = link.leg == self.client;
        if !transfer.settled && !transfer.aborted {
            let entry = Delivery { link: id, across: None, twin: None, decided: false };
            if !self.sessions[link.session].incoming.push(delivery, entry) {
                return Err(Fault::out_of_turn("two deliveries have the same delivery-id"));
            }
            link.unsettled += 1;
            self.unsettled += 1;
        }
        if self.unsettled > self.settings.limits.unsettled_deliveries && !transfer.settled {
            let fault =
                Fault::limit(Limit::UnsettledDeliveries, "too many deliveries are unsettled");
            self.turn_away(id, transfer, Verdict::release_and_detach(fault));
        } else {
            self.admit(id, transfer, payload);
        }
        if is_from_client {
            self.pace_client();
        }
        Ok(())
    }

    fn continue_delivery(
        &mut self,
        id: LinkId,
        delivery: DeliveryId,
        transfer: &Transfer,
        payload: &[u8],
    ) {
        let is_settled = transfer.settled || transfer.aborted;
        match std::mem::take(&mut self.links[id].inflow) {
            Inflow::Idle => {}
            Inflow::Head(_, kept) => {
                if is_settled {
                    self.forget_incoming(id, delivery);
                }
                self.continue_head(id, kept, transfer, payload);
            }
            Inflow::Passing(passing) => self.continue_passing(id, passing, transfer, payload),
            Inflow::Dropping(_, deferred) => {
                if is_settled {
                    self.forget_incoming(id, delivery);
                }
                if let Some(deferred) = deferred {
                    self.keep_dropping(id, delivery, deferred, transfer, payload.len());
                } else if !transfer.is_last() {
                    self.links[id].inflow = Inflow::Dropping(delivery, None);
                }
            }
        }
    }

    /// Keeps the first frames of a message whose head is not whole yet.
    pub(super) fn keep_head(&mut self, id: LinkId, transfer: &Transfer, payload: &[u8]) {
        let mut kept = Vec::new();
        transfer.write(&mut kept);
        kept.extend_from_slice(payload);
        if let Err(fault) = self.check_room_to_retain(kept.len()) {
            return self.turn_away(id, transfer, Verdict::release_and_detach(fault));
        }
        self.retain(id, kept.len());
        self.links[id].inflow = Inflow::Head(transfer.delivery_id.unwrap_or_default(), kept);
    }

    /// Treats the frames so far as one first frame, and tries again.
    fn continue_head(&mut self, id: LinkId, mut kept: Vec<u8>, next: &Transfer, payload: &[u8]) {
        self.let_go(id, kept.len());
        kept.extend_from_slice(payload);
        let Ok(Performative::Transfer(first, payload)) = Performative::read(&kept, usize::MAX)
        else {
            return;
        };
        let is_forgotten =
            |delivery| self.sessions[self.links[id].session].incoming.get(delivery).is_none();
        let joined = Transfer {
            settled: first.delivery_id.is_some_and(is_forgotten),
            more: next.more,
            aborted: next.aborted,
            state: if next.state.is_null() { first.state } else { next.state },
            ..first
        };
        let is_unchanged = (joined.settled, joined.state) == (first.settled, first.state);
        if let Some(delivery) = first.delivery_id
            && is_unchanged
            && self.needs_more_of_head(&joined, payload)
            && self.check_room_to_retain(kept.len()).is_ok()
        {
            // Not copied again, or a head sent byte by byte would cost its square.
            self.retain(id, kept.len());
            self.links[id].inflow = Inflow::Head(delivery, kept);
        } else {
            self.admit(id, &joined, if next.aborted { &[] } else { payload });
        }
    }

    fn continue_passing(
        &mut self,
        id: LinkId,
        mut passing: Box<Passing>,
        transfer: &Transfer,
        payload: &[u8],
    ) {
        let (delivery, onward) = (passing.id, passing.onward);
        if let Err(fault) = passing
            .watch
            .feed(payload)
            .and_then(|()| self.check_transaction(onward, transfer.state))
        {
            let tag = std::mem::take(&mut passing.tag);
            self.links[id].inflow = Inflow::Passing(passing);
            self.cut_short(id, delivery, onward, fault.about_delivery(Value::from_encoded(&tag)));
        } else if self.is_taking(onward) {
            let origin = Origin { link: id, session: self.links[id].session, delivery };
            if transfer.is_last() {
                self.record_message(id, delivery, passing.watch, transfer);
            } else {
                self.links[id].inflow = Inflow::Passing(passing);
            }
            self.count_traffic(id, onward, 0, payload.len());
            return self.pass_transfer(
                origin,
                onward,
                &Transfer { delivery_id: None, ..*transfer },
                payload,
                None,
            );
        } else {
            self.links[id].inflow = Inflow::Dropping(delivery, None);
        }
        if matches!(self.links[id].inflow, Inflow::Dropping(..)) {
            self.continue_delivery(id, delivery, transfer, &[]);
        }
    }

    /// Stops a message of which a part has gone on. Its onward link is detached, since some
    /// brokers ignore `aborted` and would take the part for the whole.
    fn cut_short(&mut self, id: LinkId, delivery: DeliveryId, onward: LinkId, fault: Fault) {
        let is_relay = matches!(self.links[id].duty, Duty::Relay(_));
        let spoiled = if is_relay { onward } else { id };
        // A relay outlives its branches.
        let reported = if self.links.contains_key(spoiled) { spoiled } else { id };
        self.report_refused_delivery(reported, None, &fault);
        self.pronounce(id, delivery, self.verdict_on_inadmissible(id, fault.clone()));
        self.stop_inflow(id);
        self.fail_link(spoiled, Fault { limit: None, ..fault });
    }

    /// The link has lost what it was joined to, so the rest of its delivery goes nowhere.
    pub(in crate::switch) fn stop_inflow(&mut self, id: LinkId) {
        let link = &mut self.links[id];
        let Some(delivery) = link.inflow.id() else { return };
        match std::mem::replace(&mut link.inflow, Inflow::Dropping(delivery, None)) {
            Inflow::Head(_, kept) => self.let_go(id, kept.len()),
            Inflow::Passing(passing) => {
                self.abort_reply(id, delivery, passing.onward);
                self.record_message(id, delivery, passing.watch, &Transfer::ABORT);
            }
            Inflow::Idle | Inflow::Dropping(..) => {}
        }
    }
}
