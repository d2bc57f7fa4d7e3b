//! Where a link or a message goes, and whether it may: the rules first, and then the routes.

mod claimed;
mod unaddressed;

use std::sync::Arc;

pub(super) use unaddressed::SCOPE_PROPERTY;

use super::fault::Fault;
use super::link::Basis;
use super::{Circuit, Condition, LegId, Peer};
use crate::policy::{Access, Grant, Limit};
use crate::routing::{Destination, Scope};
use crate::wire::Value;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Way {
    /// Over the circuit's connection to it, which may yet have to be dialled.
    Peer(Peer),
    /// Over this very connection.
    Leg(LegId),
}

pub(super) struct Route {
    pub way: Way,
    /// As the next hop is to see it. Empty for none.
    pub address: String,
    pub basis: Basis,
    /// After aliases.
    pub scope: Option<Scope>,
    /// The scope that the next hop is sent, if that is a gateway.
    pub sent_scope: Option<Scope>,
    pub upstream: Option<Arc<str>>,
    pub grant: Grant,
}

impl Route {
    /// Whether both lead to one container, or to the holders of one scope.
    pub fn goes_with(&self, other: &Self) -> bool {
        match (&self.way, &other.way) {
            (Way::Peer(Peer::Site(one)), Way::Peer(Peer::Site(another))) if one != another => {
                self.scope == other.scope && one.is_gateway == another.is_gateway
            }
            (one, another) => one == another,
        }
    }
}

impl Circuit {
    pub(super) fn read_address<'a>(&self, address: &'a str) -> Result<Destination<'a>, Fault> {
        if address.len() > self.settings.limits.address_length {
            return Err(Fault::limit(Limit::AddressLength, "the address is too long"));
        }
        Ok(Destination::read(address)?)
    }

    /// `implied` is the scope of an address that names none. `correlation_id` is a message's.
    pub(super) fn route(
        &self,
        address: &str,
        access: Access,
        implied: Option<&Scope>,
        correlation_id: Value,
    ) -> Result<Route, Fault> {
        let destination = self.read_address(address)?;
        if access == Access::Send
            && let Some(way_back) = (self.way_back(&destination, implied, correlation_id))
                .or_else(|| self.way_back_from_site(&destination, implied))
        {
            return way_back;
        } else if let Some(route) = self.route_to_own_node(address) {
            return Ok(route);
        } else if access == Access::Send
            && let Some(route) = self.route_to_reply_address(&destination)?
        {
            return Ok(route);
        }
        let node = destination.node;
        let route = self.route_by_table(destination, access, implied)?;
        if access == Access::Receive {
            self.check_not_anothers_replies(node)?;
        }
        Ok(route)
    }

    /// The rules come first, so that a refusal does not reveal whether a scope has a route.
    pub(super) fn route_by_table(
        &self,
        mut destination: Destination,
        access: Access,
        implied: Option<&Scope>,
    ) -> Result<Route, Fault> {
        destination.scope = destination.scope.or_else(|| implied.cloned());
        let canonical = self.canonical(destination.clone());
        let grant = self.permit(access, &canonical)?;
        let basis = Basis::Address(implied.cloned());
        let leased =
            (access == Access::Send).then(|| self.route_to_lease(&destination, basis.clone()));
        let route = leased.flatten().unwrap_or_else(|| self.forward(canonical, access, basis))?;
        Ok(Route { grant, ..route })
    }

    /// The route of a canonical destination, with no question asked of the rules.
    pub(super) fn forward(
        &self,
        destination: Destination,
        access: Access,
        basis: Basis,
    ) -> Result<Route, Fault> {
        let (peer, hop) = self.next_hop(&destination, access)?;
        let sent = hop.sends_scope.then(|| Destination::read(&hop.address)).transpose()?;
        Ok(Route {
            basis,
            scope: destination.scope,
            sent_scope: sent.and_then(|sent| sent.scope),
            upstream: Some(hop.upstream.name.clone()),
            way: Way::Peer(peer),
            grant: Grant::unrestricted(),
            address: hop.address,
        })
    }

    /// A route that needs no rule, to an address that is sent on as it is.
    pub(super) fn direct_route(&self, way: Way, address: &str, basis: Basis) -> Route {
        let (upstream, scope) = match &way {
            Way::Peer(Peer::Upstream(upstream)) => (Some(upstream), None),
            Way::Peer(Peer::Site(site)) => (Some(&site.upstream), None),
            Way::Peer(Peer::Circuit(_)) => (None, None),
            Way::Leg(leg) => (self.legs[*leg].upstream(), self.legs[*leg].scope.clone()),
        };
        let upstream = upstream.map(|upstream| upstream.name.clone());
        Route {
            way,
            address: address.into(),
            basis,
            scope,
            sent_scope: None,
            upstream,
            grant: Grant::unrestricted(),
        }
    }

    pub(super) fn leg_along(&mut self, route: &Route) -> Result<LegId, Fault> {
        let leg = match &route.way {
            Way::Peer(peer) => self.leg_to(peer.clone())?,
            Way::Leg(leg) => *leg,
        };
        if let Some(site) = self.legs[leg].dialled_site() {
            self.shared.sites.count_turn(site);
        }
        self.legs[leg].scope.clone_from(&route.scope);
        Ok(leg)
    }

    pub(super) fn permit(&self, access: Access, canonical: &Destination) -> Result<Grant, Fault> {
        self.settings
            .rules
            .permit(&self.identity, access, canonical)
            .ok_or_else(|| Fault::forbidden(access))
    }

    /// Whether a destination names no scope, or one of the gateway's own.
    pub(super) fn is_here(&self, destination: &Destination) -> bool {
        destination
            .scope
            .as_ref()
            .is_none_or(|scope| self.settings.table.own_scopes().contains(scope))
    }

    pub(super) fn live_leg(&self, leg: LegId) -> Option<LegId> {
        self.legs.get(leg).filter(|connection| connection.is_usable()).map(|_| leg)
    }
}

pub(super) fn not_allowed(what: &str) -> Fault {
    Fault::new(Condition::NotAllowed, what)
}
