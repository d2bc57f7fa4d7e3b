//! A relay's link to one destination: made on first use, kept while it is used.

use std::ops::RangeInclusive;
use std::time::Instant;

use slotmap::KeyData;

use super::retiring::no_credit;
use crate::policy::Grant;
use crate::routing::Scope;
use crate::switch::fault::Fault;
use crate::switch::link::{Basis, Duty, LinkId, Permit};
use crate::switch::route::Route;
use crate::switch::{Circuit, Direction, LegId};
use crate::wire::Value;
use crate::wire::performative::Attach;

/// How many of its grants a branch remembers, so that each is audited once.
const MOST_GRANTS: usize = 16;

/// Messages with one key share a branch, and so keep their order, whatever allows each of them.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BranchKey {
    leg: LegId,
    address: String,
    /// As their `to` names it. A route to a reply address or a dynamic node may give any.
    scope: Option<String>,
}

impl BranchKey {
    fn with_any_link(&self) -> RangeInclusive<(Self, LinkId)> {
        let [lowest, highest] = [0, u64::MAX].map(|id| KeyData::from_ffi(id).into());
        (self.clone(), lowest)..=(self.clone(), highest)
    }
}

pub(in crate::switch) struct Branch {
    pub(super) relay: LinkId,
    /// Kept, since the relay may go before its last messages have.
    relays_leg: LegId,
    pub(super) key: BranchKey,
    /// The `to` that it was made for, and when that was last known to lead here.
    pub(super) to: Box<[u8]>,
    decided_in: Option<u64>,
    /// Those that it had before its present one, the latest first.
    earlier_grants: Vec<Grant>,
    pub last_used: Instant,
    /// It gave no credit for so long that messages no longer wait for it.
    pub(super) is_stuck: bool,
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

    /// `scope` is the one that `to` is read in.
    pub(super) fn branch_along(
        &mut self,
        relay: LinkId,
        to: &str,
        scope: Option<Scope>,
        route: Route,
    ) -> Result<LinkId, Fault> {
        let leg = self.leg_along(&route)?;
        let scope = scope.filter(|_| !self.legs[leg].is_pipe()).map(|scope| scope.to_string());
        let key = BranchKey { leg, address: route.address.clone(), scope };
        // The way back for a reply may differ with each message.
        let decided_in = (route.basis != Basis::Reply).then(|| self.replies.epoch());
        let Duty::Relay(known) = &self.links[relay].duty else { return Err(no_credit()) };
        let mut fit = known.branches.range(key.with_any_link()).map(|&(_, id)| id);
        let id = match fit.find(|&id| self.is_taking(id)) {
            Some(id) => self.permit_again(relay, id, to, route).map(|()| id)?,
            None => self.attach_branch(relay, to, key, route)?,
        };
        if let Duty::Branch(branch) = &mut self.links[id].duty
            && *branch.to == *to.as_bytes()
        {
            branch.decided_in = decided_in;
        }
        Ok(id)
    }

    /// A message is judged by its branch's permit, so that must be the one of its own route. One
    /// `to` can be a reply's at one time, and need a rule at another.
    fn permit_again(
        &mut self,
        relay: LinkId,
        id: LinkId,
        to: &str,
        route: Route,
    ) -> Result<(), Fault> {
        let link = &self.links[id];
        let differs = |it: &&Permit| (&it.basis, &it.grant) != (&route.basis, &route.grant);
        let (Some(permit), Duty::Branch(branch)) =
            (link.permit.as_deref().filter(differs), &link.duty)
        else {
            return Ok(());
        };
        let asked = Attach::read(Value::from_encoded(&self.links[relay].attach))?;
        let before = permit.grant.clone();
        let is_new = before != route.grant && !branch.earlier_grants.contains(&route.grant);
        if is_new {
            self.check_taking_work(route.basis == Basis::Reply)?;
        }
        // For its check of second destinations against the new grant.
        self.properties_along(&asked, &route)?;
        let permit = Permit::along(asked.name, Direction::Send, to, route);
        let permit = permit.with_second_destinations(&asked);
        if is_new {
            self.grant(id, permit);
            self.pace_attaches_by_to(self.links[relay].leg);
        } else {
            self.set_permit(id, permit);
        }
        if let Duty::Branch(branch) = &mut self.links[id].duty {
            branch.decided_in = None;
            branch.earlier_grants.retain(|grant| *grant != before);
            branch.earlier_grants.truncate(MOST_GRANTS - 1);
            branch.earlier_grants.insert(0, before);
        }
        Ok(())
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
        (attach.name, attach.initial_delivery_count) = (&name, Some(self.settings.first_serial));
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
            earlier_grants: Vec::new(),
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
}
