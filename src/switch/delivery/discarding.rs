//! Parked frames that will never go. The senders of their messages are told.

use std::collections::VecDeque;

use super::{Inflow, Item, Origin, Parked, Verdict};
use crate::switch::fault::Fault;
use crate::switch::link::{Duty, LinkId, Phase};
use crate::switch::session::SessionId;
use crate::switch::{Circuit, Condition};
use crate::wire::performative::{Flow, Performative, Transfer};

impl Circuit {
    /// Drops all that is parked for a link, but for a detach.
    pub(in crate::switch) fn discard_frames_for(&mut self, id: LinkId, cause: &Fault) {
        let Some(link) = self.links.get_mut(id).filter(|link| link.parked_frames > 0) else {
            return;
        };
        let mut dropped = VecDeque::new();
        if link.parked_frames > link.hold.len() {
            let queue = &mut self.sessions[link.session].queue;
            (dropped, *queue) =
                std::mem::take(queue).into_iter().partition(|parked| parked.link == id);
        }
        dropped.append(&mut link.hold);
        let detach = dropped.iter().position(|parked| matches!(parked.item, Item::Detach(_)));
        let detach = detach.and_then(|position| dropped.remove(position));
        if let Some(detach) = &detach {
            self.count_parked(detach, -1);
        }
        self.drop_parked(dropped, self.verdict_on_unsent(id, cause));
        if let Some(Parked { item: Item::Detach(detach), .. }) = detach {
            self.write_detach(id, &detach);
        }
        self.tend_link_later(id);
    }

    /// Drops the hold of a link that is being removed.
    pub(in crate::switch) fn discard_hold(&mut self, id: LinkId, cause: &Fault) {
        let hold = std::mem::take(&mut self.links[id].hold);
        self.drop_parked(hold, self.verdict_on_unsent(id, cause));
    }

    pub(in crate::switch) fn discard_queue(&mut self, id: SessionId) {
        let queue = std::mem::take(&mut self.sessions[id].queue);
        let cause = Fault::new(Condition::DetachForced, "the session at the other end was ended");
        self.drop_parked(queue, Verdict::release(cause));
    }

    /// A destination that never took a link is at fault. One that was lost may be tried again.
    fn verdict_on_unsent(&self, id: LinkId, cause: &Fault) -> Verdict {
        let link = &self.links[id];
        match link.duty {
            Duty::Branch(_) if link.phase != Phase::Attached => Verdict::reject(cause.clone()),
            _ => Verdict::release(cause.clone()),
        }
    }

    /// `frames` must already be out of their holds and queues.
    pub(in crate::switch) fn drop_parked(&mut self, frames: VecDeque<Parked>, verdict: Verdict) {
        self.count_dropped(&frames);
        self.chores.again = true;
        for parked in &frames {
            let Some((origin, (transfer, _))) = parked.origin.zip(parked.item.as_transfer()) else {
                continue;
            };
            if transfer.delivery_id.is_some() {
                self.take_back(
                    origin,
                    parked.link,
                    &transfer,
                    verdict.clone().about_delivery(transfer.tag),
                );
            } else if let Some(link) = self.links.get_mut(origin.link)
                && link.inflow.is_passing(origin.delivery, parked.link)
            {
                link.inflow = Inflow::Dropping(origin.delivery, None);
            }
        }
    }

    fn count_dropped(&mut self, frames: &VecDeque<Parked>) {
        for parked in frames {
            self.count_parked(parked, -1);
            self.forget_if_settled_by(parked);
        }
    }

    /// A sender's settlement counts even if the frame that carries it is dropped.
    fn forget_if_settled_by(&mut self, parked: &Parked) {
        let settles = match parked.item.performative() {
            Some(Performative::Transfer(transfer, _)) => transfer.settled || transfer.aborted,
            Some(Performative::Disposition(disposition)) => disposition.settled,
            _ => false,
        };
        if let Some(origin) = parked.origin.filter(|_| settles) {
            self.forget_incoming(origin.link, origin.delivery);
        }
    }

    /// Takes back the delivery whose first frame, `transfer`, has just left the front of a hold.
    pub(super) fn withdraw(
        &mut self,
        origin: Origin,
        id: LinkId,
        transfer: &Transfer,
        verdict: Verdict,
    ) {
        let hold = &mut self.links[id].hold;
        let is_its_own = |parked: &Parked| {
            parked
                .origin
                .is_some_and(|other| (other.link, other.delivery) == (origin.link, origin.delivery))
        };
        if !transfer.is_last() {
            let rest: VecDeque<_>;
            (rest, *hold) = std::mem::take(hold).into_iter().partition(is_its_own);
            self.count_dropped(&rest);
        }
        for parked in &mut self.links[id].hold {
            if let Some(Performative::Flow(flow)) = parked.item.performative() {
                parked.item = Item::flow(&Flow { link: flow.link.before_last_delivery(), ..flow });
            }
        }
        if self.links.contains_key(origin.link) {
            self.refund(origin.link);
        }
        self.take_back(origin, id, transfer, verdict);
    }

    pub(super) fn take_back(
        &mut self,
        origin: Origin,
        onward: LinkId,
        first: &Transfer,
        verdict: Verdict,
    ) {
        let is_unsettled = self.arrived(origin).map(|delivery| delivery.across = None).is_some();
        // A sender that has settled it since, or has had an outcome, waits for nothing.
        let verdict = (is_unsettled || first.settled).then_some(verdict);
        let Some(link) = self.links.get_mut(origin.link).filter(|_| !first.aborted) else { return };
        match (link.inflow.is_passing(origin.delivery, onward), verdict) {
            (true, verdict) => {
                link.inflow = Inflow::Dropping(origin.delivery, verdict.map(Verdict::deferred));
            }
            (_, Some(verdict)) => self.pronounce(origin.link, origin.delivery, verdict),
            (_, None) => {}
        }
    }
}
