//! Deliveries that leave the tables with no disposition to cross.

use super::Origin;
use super::unsettled::Delivery;
use crate::switch::Circuit;
use crate::switch::link::LinkId;
use crate::wire::DeliveryId;
use crate::wire::performative::Role;

impl Circuit {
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

    #[inline]
    pub(super) fn count_settled(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(id) else { return };
        link.unsettled -= 1;
        if link.role == Role::Receiver {
            self.unsettled -= 1;
        }
    }
}
