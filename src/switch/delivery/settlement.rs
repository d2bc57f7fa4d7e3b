//! Dispositions (2.6.12). Each crosses to the delivery's other end, and ranges stay ranges.

use super::unsettled::{Delivery, Unsettled};
use super::{Item, Origin};
use crate::switch::fault::Fault;
use crate::switch::link::LinkId;
use crate::switch::session::{Session, SessionId};
use crate::switch::{Circuit, Condition};
use crate::wire::performative::{Disposition, Role, outcome_in, with_error};
use crate::wire::{DeliveryId, Value};

/// Consecutive deliveries of one session, which one disposition can cover.
#[derive(Clone, Copy)]
struct Run {
    link: LinkId,
    session: SessionId,
    first: DeliveryId,
    last: DeliveryId,
}

impl Session {
    /// The deliveries in which the gateway has `role`.
    #[inline]
    pub(super) fn table(&mut self, role: Role) -> &mut Unsettled {
        match role {
            Role::Sender => &mut self.outgoing,
            Role::Receiver => &mut self.incoming,
        }
    }
}

impl Circuit {
    #[inline]
    pub(in crate::switch) fn on_disposition(
        &mut self,
        session: SessionId,
        disposition: &Disposition,
    ) {
        if self.settle_express(session, disposition).is_some() {
            return;
        }
        let (leg, ours) = (self.sessions[session].leg, disposition.role.opposite());
        let masked = self.legs[leg].masked_state(disposition.state);
        let state = masked.as_deref().map_or(disposition.state, Value::from_encoded);
        let disposition = &Disposition { state, ..*disposition };

        let positions =
            self.sessions[session].table(ours).positions(disposition.first, disposition.last);
        if !disposition.settled {
            self.count_effort(leg, positions.len());
        }
        let mut run: Option<Run> = None;
        // Failing a link changes the tables, so it waits until the walk is over.
        let mut faults = Vec::new();
        for position in positions {
            let Some((id, delivery)) = self.sessions[session].table(ours).at(position) else {
                continue;
            };
            if ours == Role::Receiver && self.park_disposition(session, id, &delivery, disposition)
            {
                continue;
            }
            if disposition.settled {
                self.sessions[session].table(ours).take_at(position);
                self.count_settled(delivery.link);
            }
            match self.cross(id, &delivery, disposition) {
                Ok(Some(next)) => match &mut run {
                    Some(run) if run.session == next.session && run.last.next() == next.first => {
                        run.last = next.last
                    }
                    _ => faults
                        .extend(run.replace(next).and_then(|run| self.write_run(run, disposition))),
                },
                Ok(None) => self.settle_alone(session, position, disposition),
                Err(fault) => faults.push((delivery.link, fault)),
            }
        }
        faults.extend(run.and_then(|run| self.write_run(run, disposition)));
        self.sessions[session].table(ours).tidy();
        for (link, fault) in faults {
            self.fail_link(link, fault);
        }
    }

    /// Applies a disposition to the delivery's twin, and says where it must be sent.
    #[inline]
    fn cross(
        &mut self,
        id: DeliveryId,
        delivery: &Delivery,
        disposition: &Disposition,
    ) -> Result<Option<Run>, Fault> {
        if disposition.role == Role::Sender {
            self.record_outcome(delivery.link, id, disposition.state, disposition.settled);
        }
        let Some((across, twin)) = delivery.across.zip(delivery.twin) else { return Ok(None) };
        let Some(session) = self.links.get(across).map(|link| link.session) else {
            return Ok(None);
        };
        if self.links.get(delivery.link).is_some_and(|link| link.leg == self.client) {
            self.check_transaction(across, disposition.state)?;
        }
        let table = self.sessions[session].table(disposition.role);
        match table.get_mut(twin) {
            Some(other) if (other.link, other.across) == (across, Some(delivery.link)) => {
                other.decided |= outcome_in(disposition.state).is_some();
            }
            _ => return Ok(None),
        }
        if disposition.settled {
            table.remove(twin);
            self.count_settled(across);
        }
        if disposition.role == Role::Receiver {
            self.record_outcome(across, twin, disposition.state, disposition.settled);
        }
        Ok(Some(Run { link: across, session, first: twin, last: twin }))
    }

    /// Returns the link to fail if the disposition is too large for its peer.
    #[inline]
    fn write_run(&mut self, run: Run, disposition: &Disposition) -> Option<(LinkId, Fault)> {
        let masked = self.legs[self.sessions[run.session].leg].masked_state(disposition.state);
        let state = masked.as_deref().map_or(disposition.state, Value::from_encoded);
        let crossing = Disposition { first: run.first, last: run.last, state, ..*disposition };
        if self.write_on(run.session, |out| crossing.write(out)) {
            return None;
        }
        self.write_shortened(run, &crossing)
    }

    /// An error's text is not worth the outcome.
    #[cold]
    fn write_shortened(&mut self, run: Run, disposition: &Disposition) -> Option<(LinkId, Fault)> {
        let room = self.legs[self.sessions[run.session].leg].peer_max_frame;
        let is_sent = with_error(disposition.state, room, |error| error).is_some_and(|state| {
            let shortened = Disposition { state: Value::from_encoded(&state), ..*disposition };
            self.write_on(run.session, |out| shortened.write(out))
        });
        let what = "a delivery state is too large for the peer's max-frame-size";
        (!is_sent).then(|| (run.link, Fault::new(Condition::FrameSizeTooSmall, what)))
    }

    /// A sender's disposition must not overtake its own transfer. True if it was parked behind it.
    fn park_disposition(
        &mut self,
        session: SessionId,
        id: DeliveryId,
        delivery: &Delivery,
        disposition: &Disposition,
    ) -> bool {
        let is_parked = |onward: &LinkId| {
            self.links.get(*onward).is_some_and(|link| link.parked_frames > 0 && link.is_live())
        };
        let Some(onward) = delivery.across.filter(is_parked).filter(|_| !delivery.decided) else {
            return false;
        };
        let origin = Origin { link: delivery.link, session, delivery: id };
        self.send_in_order(onward, Some(origin), Item::disposition(disposition));
        true
    }

    pub(super) fn write_parked_disposition(&mut self, origin: Origin, disposition: &Disposition) {
        let Some(delivery) = self.arrived(origin).copied() else { return };
        let crossed = self.cross(origin.delivery, &delivery, disposition);
        if disposition.settled {
            self.forget_incoming(origin.link, origin.delivery);
        }
        let fault = match crossed {
            Ok(run) => run.and_then(|run| self.write_run(run, disposition)),
            Err(fault) => Some((origin.link, fault)),
        };
        if let Some((link, fault)) = fault {
            self.fail_link(link, fault);
        }
    }
}
