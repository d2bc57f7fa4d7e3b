//! How a branch ends: unused, crowded out, stuck, or lost with its destination.

use std::collections::HashSet;
use std::time::Instant;

use super::Branch;
use crate::policy::Limit;
use crate::switch::delivery::{Item, Verdict};
use crate::switch::fault::Fault;
use crate::switch::link::{Duty, LinkId};
use crate::switch::{Circuit, Event};

impl Circuit {
    /// Closes the longest unused branches that are over the limit. False if too many are busy.
    pub(super) fn evict_branches(&mut self, relay: LinkId) -> bool {
        let Duty::Relay(known) = &self.links[relay].duty else { return true };
        let excess = known.branches.len().saturating_sub(self.settings.limits.relay_destinations);
        if excess == 0 {
            return true;
        }
        let mut idle: Vec<_> =
            known.branches().filter_map(|id| Some((self.idle_since(id)?, id))).collect();
        idle.sort_unstable();
        for &(_, id) in idle.iter().take(excess) {
            self.report(Event::LimitReached(Limit::RelayDestinations));
            self.close_idle_branch(id);
        }
        idle.len() >= excess
    }

    fn idle_since(&self, id: LinkId) -> Option<Instant> {
        let link = self.links.get(id)?;
        let Duty::Branch(branch) = &link.duty else { return None };
        let is_being_fed =
            self.links.get(branch.relay).is_some_and(|relay| relay.inflow.onward() == Some(id));
        (link.parked_frames == 0 && link.unsettled == 0 && !is_being_fed)
            .then_some(branch.last_used)
    }

    fn close_idle_branch(&mut self, id: LinkId) {
        if let Duty::Branch(branch) = std::mem::take(&mut self.links[id].duty) {
            self.forget_branch(id, &branch);
        }
        self.close_branch(id);
    }

    pub(super) fn close_branch(&mut self, id: LinkId) {
        let is_durable = self.links.get(id).is_some_and(|link| link.terms.durable);
        self.detach(id, !is_durable, None);
    }

    pub(in crate::switch) fn check_branch_deadlines(&mut self, id: LinkId) {
        let (link, limits) = (&self.links[id], &self.settings.limits);
        let Duty::Branch(branch) = &link.duty else { return };
        let (relay, last_used) = (branch.relay, branch.last_used);
        let oldest =
            link.hold.front().filter(|parked| matches!(parked.item, Item::Transfer { .. }));
        if let Some(since) = oldest.map(|parked| parked.since) {
            if !self.timers.sweep.is_due(since + limits.relay_wait, self.now) {
                return;
            }
            self.timers.sweep.set(self.now + limits.relay_wait / 4);
            // A destination that is only slow may keep its sender waiting, but not the others.
            let is_stuck = last_used + limits.relay_wait <= self.now;
            if is_stuck || self.holds_up_other_branches(relay) {
                self.give_up_hold(id, is_stuck);
            }
        } else if link.is_live() {
            let since = self.idle_since(id).unwrap_or(self.now);
            if self.timers.sweep.is_due(since + limits.relay_idle, self.now) {
                self.close_idle_branch(id);
            }
        }
    }

    fn holds_up_other_branches(&self, relay: LinkId) -> bool {
        let Some(Duty::Relay(known)) = self.links.get(relay).map(|link| &link.duty) else {
            return false;
        };
        let count = known.branches.len();
        count > self.settings.limits.relay_destinations || (count > 1 && self.is_backed_up(relay))
    }

    fn give_up_hold(&mut self, id: LinkId, is_stuck: bool) {
        let link = &mut self.links[id];
        if let Duty::Branch(branch) = &mut link.duty {
            branch.is_stuck = is_stuck && link.credit.left == 0;
        }
        let hold = std::mem::take(&mut link.hold);
        let transfers = hold.iter().filter(|parked| matches!(parked.item, Item::Transfer { .. }));
        let held: HashSet<_> = transfers.filter_map(|it| Some(it.origin?.delivery)).collect();
        // A disposition may be about a message that has gone, or that waits only for the window.
        let (kept, messages) =
            hold.into_iter().partition(|parked| match (&parked.item, parked.origin) {
                (Item::Control(_), Some(origin)) => !held.contains(&origin.delivery),
                (item, _) => matches!(item, Item::Detach(_)),
            });
        self.links[id].hold = kept;
        self.drop_parked(messages, Verdict::reject(no_credit()));
    }

    /// What was sent on and has no outcome is in doubt. The relay itself goes on.
    pub(in crate::switch) fn on_branch_gone(&mut self, id: LinkId, branch: &Branch, cause: &Fault) {
        self.forget_branch(id, branch);
        for delivery in self.sent_on(branch.relay, id) {
            self.pronounce(
                branch.relay,
                delivery,
                Verdict::in_doubt(Fault { limit: None, ..cause.clone() }),
            );
        }
    }

    fn forget_branch(&mut self, id: LinkId, branch: &Branch) {
        if let Some(Duty::Relay(relay)) =
            self.links.get_mut(branch.relay).map(|link| &mut link.duty)
        {
            relay.branches.remove(&(branch.key.clone(), id));
            // A newer branch may have taken its place.
            if relay.by_to.get(&branch.to) == Some(&id) {
                relay.by_to.remove(&branch.to);
            }
        }
        self.tend_link_later(branch.relay);
    }
}

pub(super) fn no_credit() -> Fault {
    Fault::limit(Limit::RelayWait, "the destination did not take the message in time")
}
