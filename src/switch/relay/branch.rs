//! A relay's link to one destination: made on first use, kept while it is used.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::time::Instant;

use slotmap::KeyData;

use crate::policy::Limit;
use crate::switch::delivery::{Item, Verdict};
use crate::switch::fault::Fault;
use crate::switch::link::{Basis, Duty, LinkId, Permit};
use crate::switch::route::Route;
use crate::switch::{Circuit, Direction, Event, LegId};
use crate::wire::performative::Attach;
use crate::wire::{Serial, Value};

/// Messages share a branch, and so keep their order, when they have one key and one grant.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BranchKey {
    leg: LegId,
    address: String,
    scope: Option<String>,
}

impl BranchKey {
    fn with_any_link(&self) -> RangeInclusive<(Self, LinkId)> {
        let [lowest, highest] = [0, u64::MAX].map(|id| KeyData::from_ffi(id).into());
        (self.clone(), lowest)..=(self.clone(), highest)
    }
}

pub(in crate::switch) struct Branch {
    relay: LinkId,
    /// Kept, since the relay may go before its last messages have.
    relays_leg: LegId,
    key: BranchKey,
    /// The `to` that it was made for, and when that was last known to lead here.
    to: Box<[u8]>,
    decided_in: Option<u64>,
    pub last_used: Instant,
    /// It gave no credit for so long that messages no longer wait for it.
    is_stuck: bool,
}

impl Circuit {
    #[inline]
    pub(super) fn branch_serves(&self, id: LinkId, to: &[u8]) -> bool {
        let is_current =
            |branch: &Branch| branch.decided_in == Some(self.replies.epoch()) && *branch.to == *to;
        self.links
            .get(id)
            .is_some_and(|link| matches!(&link.duty, Duty::Branch(branch) if is_current(branch)))
            && self.is_taking(id)
    }

    #[inline]
    pub(super) fn check_branch_takes_messages(&self, id: LinkId) -> Result<(), Fault> {
        match &self.links[id].duty {
            Duty::Branch(branch) if !branch.is_stuck => Ok(()),
            _ => Err(no_credit()),
        }
    }

    pub(super) fn branch_along(
        &mut self,
        relay: LinkId,
        to: &str,
        route: Route,
    ) -> Result<LinkId, Fault> {
        // A reply is said to be in the scope that last led to its leg, which can change.
        let scope = route.scope.as_ref().filter(|_| route.basis != Basis::Reply);
        let key = BranchKey {
            leg: self.leg_along(&route)?,
            address: route.address.clone(),
            scope: scope.map(ToString::to_string),
        };
        // The way back for a reply may differ with each message.
        let decided_in = (route.basis != Basis::Reply).then(|| self.replies.epoch());
        let Duty::Relay(known) = &self.links[relay].duty else { return Err(no_credit()) };
        // The grant is no part of the key, since a reload changes it.
        let is_fit = |&id: &LinkId| {
            self.is_taking(id)
                && self.links[id].permit.as_ref().is_none_or(|permit| permit.grant == route.grant)
        };
        let id = match known.branches.range(key.with_any_link()).map(|&(_, id)| id).find(is_fit) {
            Some(id) => id,
            None => self.attach_branch(relay, to, key, route)?,
        };
        if let Duty::Branch(branch) = &mut self.links[id].duty
            && *branch.to == *to.as_bytes()
        {
            branch.decided_in = decided_in;
        }
        Ok(id)
    }

    /// Its attach is the sender's own, with a new name and the destination's address.
    fn attach_branch(
        &mut self,
        relay: LinkId,
        to: &str,
        key: BranchKey,
        route: Route,
    ) -> Result<LinkId, Fault> {
        self.check_taking_work(route.basis == Basis::Reply)?;
        let name = format!("onramp-relay-{}", self.shared.tokens.next());
        let mut attach = Attach::read(Value::from_encoded(&self.links[relay].attach))?;
        (attach.name, attach.initial_delivery_count) = (&name, Some(Serial(0)));
        let attach =
            self.attach_along(&attach, &route, key.leg, &self.properties_along(&attach, &route)?);
        let weight = attach.len() + 2 * (to.len() + key.address.len());
        self.check_room_to_retain(weight)?;
        self.pace_attaches_by_to(self.links[relay].leg);

        let session = self.solo_session(self.links[relay].session, key.leg)?;
        let branch = Branch {
            relay,
            relays_leg: self.links[relay].leg,
            key: key.clone(),
            to: to.as_bytes().into(),
            decided_in: None,
            last_used: self.now,
            is_stuck: false,
        };
        let attach = Attach::read(Value::from_encoded(&attach))?;
        let id = self.offer(session, &attach, Duty::Branch(Box::new(branch)))?;
        self.retain(id, weight);
        let link = &self.links[relay];
        if let Some(asked) = link.asked().filter(|_| link.leg == self.client) {
            let permit = Permit::along(asked.name, Direction::Send, to, route);
            self.grant(id, permit.with_second_destinations(&asked));
        }
        if let Duty::Relay(relay) = &mut self.links[relay].duty {
            relay.branches.insert((key, id));
            relay.by_to.insert(to.as_bytes().into(), id);
        }
        self.timers.sweep.set(self.now + self.settings.limits.relay_idle);
        self.tend_link_later(relay);
        // Not sent here, so that a failure finds the first message already in its hold.
        self.tend_link_later(id);
        Ok(id)
    }

    /// The leg of the upstream whose relay has the branch with this name, which is unguessable.
    pub(in crate::switch) fn upstream_behind_branch(&self, name: &str) -> Option<LegId> {
        let leg = self.links.values().find_map(|link| match &link.duty {
            Duty::Branch(branch) if *link.name == *name => Some(branch.relays_leg),
            _ => None,
        });
        leg.filter(|&leg| leg != self.client)
    }

    pub(in crate::switch) fn on_branch_flow(&mut self, id: LinkId, drain: bool) {
        let link = &mut self.links[id];
        if let Duty::Branch(branch) = &mut link.duty {
            branch.is_stuck &= link.credit.left == 0;
        }
        self.release_hold(id);
        if drain {
            self.use_up_credit(id);
        }
    }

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

fn no_credit() -> Fault {
    Fault::limit(Limit::RelayWait, "the destination did not take the message in time")
}
