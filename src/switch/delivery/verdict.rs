//! The outcomes that the gateway gives itself, for deliveries that no receiver will answer.

use super::Inflow;
use crate::policy::Limit;
use crate::routing::redact;
use crate::switch::fault::Fault;
use crate::switch::link::{Duty, LinkId};
use crate::switch::{Circuit, Event};
use crate::wire::encode::start_of;
use crate::wire::performative::{Disposition, Outcome, Role, Transfer};
use crate::wire::{DeliveryId, Value};

#[derive(Debug, Clone)]
pub(in crate::switch) struct Verdict {
    kind: Kind,
    /// Why, for the rejection, or for the detach if the link cannot take the outcome.
    fault: Option<Fault>,
}

/// A verdict that waits for the end of its message.
pub(in crate::switch) struct Deferred {
    verdict: Verdict,
    dropped: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Reject,
    Release,
    ReleaseAndDetach,
    InDoubt,
}

impl Verdict {
    pub fn reject(fault: Fault) -> Self {
        Self { kind: Kind::Reject, fault: Some(fault) }
    }

    /// Only for a message that was never passed on.
    pub fn release(fault: Fault) -> Self {
        Self { kind: Kind::Release, fault: Some(fault) }
    }

    /// When its sender will hear why in some other way.
    pub fn release_quietly() -> Self {
        Self { kind: Kind::Release, fault: None }
    }

    pub fn release_and_detach(fault: Fault) -> Self {
        Self { kind: Kind::ReleaseAndDetach, fault: Some(fault) }
    }

    /// For a message that was passed on, and whose receiver has gone.
    pub fn in_doubt(fault: Fault) -> Self {
        Self { kind: Kind::InDoubt, fault: Some(fault) }
    }

    pub(super) fn deferred(self) -> Box<Deferred> {
        Box::new(Deferred { verdict: self, dropped: 0 })
    }

    pub fn about_delivery(self, tag: Value) -> Self {
        Self { fault: self.fault.map(|fault| fault.about_delivery(tag)), ..self }
    }
}

impl Circuit {
    /// Gives `verdict` on a delivery of which nothing has gone on. `transfer` is its first frame.
    #[cold]
    pub(super) fn turn_away(&mut self, id: LinkId, transfer: &Transfer, verdict: Verdict) {
        let delivery = transfer.delivery_id.unwrap_or_default();
        self.refund(id);
        if transfer.aborted {
            return;
        }
        let waits = !transfer.is_last() && verdict.kind != Kind::ReleaseAndDetach;
        if !transfer.is_last() {
            self.links[id].inflow =
                Inflow::Dropping(delivery, waits.then(|| verdict.clone().deferred()));
        }
        if !waits {
            self.pronounce(id, delivery, verdict);
        }
    }

    /// Drops a later frame of a delivery. One that never ends is refused at the limit on size.
    pub(super) fn keep_dropping(
        &mut self,
        id: LinkId,
        delivery: DeliveryId,
        mut deferred: Box<Deferred>,
        transfer: &Transfer,
        bytes: usize,
    ) {
        deferred.dropped = deferred.dropped.saturating_add(bytes);
        if transfer.is_last() {
            if !transfer.aborted {
                self.pronounce(id, delivery, deferred.verdict);
            }
        } else if deferred.dropped <= self.settings.limits.message_size {
            self.links[id].inflow = Inflow::Dropping(delivery, Some(deferred));
        } else {
            self.links[id].inflow = Inflow::Dropping(delivery, None);
            self.pronounce(id, delivery, deferred.verdict);
            self.fail_link(id, Fault::limit(Limit::MessageSize, "the message is too large"));
        }
    }

    /// Tells the sender. A link that cannot take the outcome is detached instead.
    pub(in crate::switch) fn pronounce(
        &mut self,
        id: LinkId,
        delivery: DeliveryId,
        verdict: Verdict,
    ) {
        let Verdict { kind, fault } = verdict;
        let was_told = self.send_outcome(id, delivery, kind, fault.as_ref());
        let link = &self.links[id];
        let must_detach = match kind {
            Kind::ReleaseAndDetach => true,
            // Any other link is ending anyway, with what its messages were going to.
            Kind::Release => !was_told && matches!(link.duty, Duty::Relay(_)),
            Kind::Reject | Kind::InDoubt => !was_told,
        };
        match fault {
            Some(fault) if must_detach && link.is_live() && self.is_in_use(link.session) => {
                self.fail_link(id, fault)
            }
            Some(fault) if kind == Kind::Reject => self.count_limit(&fault),
            _ => {}
        }
    }

    fn send_outcome(
        &mut self,
        id: LinkId,
        delivery: DeliveryId,
        kind: Kind,
        fault: Option<&Fault>,
    ) -> bool {
        let link = &self.links[id];
        let (session, terms, connection) = (link.session, link.terms, &self.legs[link.leg]);
        let error = fault.map(|fault| connection.fit_to_tell(fault.clone()).error);
        let outcome = match (kind, &error) {
            (Kind::Reject, Some(error)) if terms.may_reject => Outcome::Rejected(error),
            (Kind::Release | Kind::ReleaseAndDetach, _) if terms.may_release => Outcome::Released,
            (Kind::InDoubt, _) if terms.may_modify => Outcome::InDoubt,
            _ => return false,
        };
        let state = outcome.to_vec(connection.peer_max_frame);
        let arrived = self.sessions[session].incoming.get_mut(delivery);
        let Some(arrived) = arrived.filter(|arrived| arrived.link == id) else { return false };
        if std::mem::replace(&mut arrived.decided, true) {
            return true;
        }
        (arrived.across, arrived.twin) = (None, None);

        // Settled even if the sender asked to settle first: the gateway keeps nothing to recover,
        // and Azure's SDK asks for that but then waits for ever on an unsettled outcome.
        let state = Value::from_encoded(&state);
        let disposition = Disposition {
            role: Role::Receiver,
            first: delivery,
            last: delivery,
            settled: true,
            state,
            batchable: false,
        };
        self.write_on(session, |out| disposition.write(out));
        self.record_outcome(id, delivery, state, true);
        self.forget_incoming(id, delivery);
        true
    }

    #[cold]
    pub(super) fn report_refused_delivery(&mut self, id: LinkId, to: Option<Value>, fault: &Fault) {
        let link = &self.links[id];
        let twin = link.duty.counterparts().next().and_then(|twin| self.links.get(twin));
        let Some(permit) = link.permit.as_ref().or(twin.and_then(|twin| twin.permit.as_ref()))
        else {
            return;
        };
        let mut facts = permit.facts();
        if let (Duty::Relay(_), Some(Ok(Some(to)))) = (&link.duty, to.map(Value::text)) {
            facts.address = redact(start_of(to, self.settings.limits.address_length));
        }
        self.report(Event::DeliveryRefused { link: facts, reason: fault.reason() });
    }
}
