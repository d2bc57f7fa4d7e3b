//! Dispositions (2.6.12). Each crosses to the delivery's other end, and ranges stay ranges.

use super::unsettled::{Delivery, Unsettled};
use super::{Item, Origin};
use crate::switch::fault::Fault;
use crate::switch::link::{Duty, LinkId};
use crate::switch::session::{Session, SessionId};
use crate::switch::{Circuit, Condition};
use crate::wire::performative::{Disposition, Role, Transfer, outcome_in, with_error};
use crate::wire::{DeliveryId, Value};

/// Values of snd-settle-mode (2.8.2).
const UNSETTLED: u8 = 0;
const SETTLED: u8 = 1;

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
    fn table(&mut self, role: Role) -> &mut Unsettled {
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

    /// A receiver that settles second would wait for ever for a sender that has gone, on a link
    /// that lives on. It is told of the settlement, and of no outcome.
    fn settle_alone(&mut self, session: SessionId, position: usize, disposition: &Disposition) {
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
    fn settle_decided_replies(&mut self, id: LinkId) {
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
        fault.into_iter().for_each(|(link, fault)| self.fail_link(link, fault));
    }

    /// A later frame of a delivery settled or aborted it.
    pub(super) fn forget_settled_midway(&mut self, origin: Origin, onward: LinkId) {
        self.forget_incoming(origin.link, origin.delivery);
        let link = &self.links[onward];
        if self.sessions[link.session].outgoing.remove(link.outflow).is_some() {
            self.count_settled(onward);
        }
    }

    pub(super) fn forget_incoming(&mut self, id: LinkId, delivery: DeliveryId) {
        let Some(link) = self.links.get(id) else { return };
        let incoming = &mut self.sessions[link.session].incoming;
        if incoming.get(delivery).is_some_and(|arrived| arrived.link == id) {
            incoming.remove(delivery);
            self.count_settled(id);
        }
    }

    #[inline]
    fn count_settled(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(id) else { return };
        link.unsettled -= 1;
        if link.role == Role::Receiver {
            self.unsettled -= 1;
        }
    }

    /// The link is being removed.
    pub(in crate::switch) fn forget_deliveries(&mut self, id: LinkId) {
        self.record_unknown_outcomes(id);
        let link = &self.links[id];
        if link.unsettled > 0 && link.terms.was_feed {
            self.settle_decided_replies(id);
        }
        let link = &self.links[id];
        if link.role == Role::Receiver {
            self.unsettled -= link.unsettled;
        }
        if link.unsettled > 0 {
            let has_link =
                |delivery: &Delivery| delivery.link != id && self.links.contains_key(delivery.link);
            self.sessions[link.session].table(link.role).abandon(link.unsettled, has_link);
        }
    }

    /// The unsettled deliveries of `from` that have been sent on over `id`.
    pub(in crate::switch) fn sent_on(&self, from: LinkId, id: LinkId) -> Vec<DeliveryId> {
        let (link, Some(source)) = (&self.links[id], self.links.get(from)) else {
            return Vec::new();
        };
        let sent =
            self.sessions[link.session].outgoing.iter().filter(|delivery| delivery.link == id);
        let is_waiting = |twin: &DeliveryId| {
            self.sessions[source.session]
                .incoming
                .get(*twin)
                .is_some_and(|it| it.across == Some(id))
        };
        sent.take(link.unsettled).filter_map(|delivery| delivery.twin).filter(is_waiting).collect()
    }
}
