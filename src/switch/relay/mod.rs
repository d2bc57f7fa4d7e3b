//! The anonymous terminus: a link on which each message is routed by its `to`.
//!
//! A broker cannot read a scoped `to`, and `to` must not be changed, so a relay attaches one
//! *branch* to each destination and keeps it for a while.

mod branch;
mod retiring;

use std::collections::{BTreeSet, HashMap};

pub(super) use branch::Branch;
use branch::BranchKey;

use super::fault::Fault;
use super::link::{Basis, Duty, LinkId, Permit};
use super::route::{Route, Way, not_allowed};
use super::{Circuit, Condition, Direction, Peer};
use crate::policy::Access;
use crate::routing::{Destination, Scope};
use crate::wire::Value;
use crate::wire::descriptor::TARGET;
use crate::wire::message::Head;
use crate::wire::performative::{Attach, Terminus};

/// A sender's credit cannot come from any one destination, so the gateway gives it.
const CREDIT: u32 = 2048;

#[derive(Default)]
pub(super) struct Relay {
    /// The scope of a `to` that names none.
    scope: Option<Scope>,
    branches: BTreeSet<(BranchKey, LinkId)>,
    /// Each branch by the `to` that it was made for, so that most messages need no parsing.
    by_to: HashMap<Box<[u8]>, LinkId>,
    last: Option<LinkId>,
}

impl Relay {
    pub fn branches(&self) -> impl Iterator<Item = LinkId> {
        self.branches.iter().map(|&(_, id)| id)
    }
}

impl Circuit {
    pub(super) fn open_relay(
        &mut self,
        id: LinkId,
        attach: &Attach,
        scope: Option<Scope>,
    ) -> Result<(), Fault> {
        let address = Terminus::address_of(attach.target).unwrap_or_default();
        if self.links[id].leg == self.client {
            let mut permit = Permit::free(attach.name, Direction::Send, address);
            let names_scope = !address.is_empty() && self.read_address(address)?.scope.is_some();
            if names_scope && self.has_only_leases(scope.as_ref()) {
                self.check_may_use(None)?;
            } else if names_scope {
                let route = self.route_to_scope(scope.as_ref())?;
                permit = Permit::along(attach.name, Direction::Send, address, route);
            }
            self.grant(id, permit);
        }
        self.links[id].duty = Duty::Relay(Box::new(Relay { scope, ..Relay::default() }));
        // A null target in the answer would be a refusal.
        let anonymous = Terminus::readdressed(Value::NULL, TARGET, None);
        let mut answer = attach.mirrored();
        if answer.target.is_null() {
            answer.target = Value::from_encoded(&anonymous);
        }
        self.answer(id, &answer);
        Ok(())
    }

    /// The branch for a message that has arrived on the relay `id`.
    #[inline]
    pub(super) fn branch_for(&mut self, id: LinkId, head: &Head) -> Result<LinkId, Fault> {
        self.watch_relay_credit(id);
        let to = head.to.content()?.filter(|to| !to.is_empty()).ok_or_else(missing_to)?;
        let branch = match self.known_branch(id, to) {
            Some(branch) => branch,
            None => self.route_message(id, head)?,
        };
        if let Duty::Relay(relay) = &mut self.links[id].duty {
            relay.last = Some(branch);
        }
        self.check_branch_takes_messages(branch).map(|()| branch)
    }

    #[inline]
    pub(super) fn watch_relay_credit(&mut self, id: LinkId) {
        if self.links[id].credit.left <= CREDIT / 2 {
            self.tend_link_later(id);
        }
    }

    #[inline]
    pub(super) fn known_branch(&self, id: LinkId, to: &[u8]) -> Option<LinkId> {
        let Duty::Relay(relay) = &self.links[id].duty else { return None };
        let serves = |&branch: &LinkId| self.branch_serves(branch, to);
        relay.last.filter(serves).or_else(|| relay.by_to.get(to).copied().filter(serves))
    }

    fn route_message(&mut self, id: LinkId, head: &Head) -> Result<LinkId, Fault> {
        let to = head.to.text()?.unwrap_or_default();
        let named = self.read_address(to)?;
        if named.node.is_empty() {
            return Err(Fault::new(Condition::InvalidField, "the message's `to` names no node"));
        }
        let link = &self.links[id];
        let (route, implied) = match &link.duty {
            Duty::Relay(relay) if link.leg == self.client => {
                let implied = relay.scope.as_ref();
                (self.route(to, Access::Send, implied, head.correlation_id)?, implied)
            }
            _ => (self.route_upstreams_reply(to)?, None),
        };
        let scope = named.scope.clone().or_else(|| implied.cloned());
        let scope = self.canonical(Destination { scope, ..named }).scope;
        self.branch_along(id, to, scope, route)
    }

    /// An upstream reaches nothing by `to` but this client's reply addresses.
    fn route_upstreams_reply(&self, to: &str) -> Result<Route, Fault> {
        match self.inbox_named(to) {
            Some(_) => Ok(self.direct_route(Way::Peer(Peer::Circuit(self.id)), to, Basis::Reply)),
            None => self.way_to_own_site(to).unwrap_or_else(|| {
                Err(not_allowed(
                    "only replies to this client may be sent back over this connection",
                ))
            }),
        }
    }

    /// Gives credit, unless much is held already. False while it is withheld.
    pub(super) fn tend_relay(&mut self, id: LinkId) -> bool {
        let link = &self.links[id];
        if let Some(closed) = link.peer_detach {
            if link.duty.counterparts().next().is_none() {
                self.detach(id, closed, None);
            }
            return true;
        }
        let has_room = self.evict_branches(id);
        let link = &self.links[id];
        let is_low = link.credit.left <= CREDIT / 2;
        if is_low && has_room && !self.is_backed_up(id) {
            self.give_credit(id, CREDIT, false);
            return true;
        }
        has_room && !is_low
    }

    fn is_backed_up(&self, id: LinkId) -> bool {
        self.sessions[self.links[id].session].backlog > self.session_budget()
    }

    /// Detaches every branch of a relay, each after the messages that it still holds.
    pub(super) fn close_branches(&mut self, id: LinkId) {
        if let Duty::Relay(relay) = &self.links[id].duty {
            for branch in relay.branches().collect::<Vec<_>>() {
                self.close_branch(branch);
            }
        }
    }
}

fn missing_to() -> Fault {
    Fault::new(Condition::InvalidField, "a message to the anonymous terminus needs a `to` address")
}
