//! Routes that lead over a shared connection: to a site that holds the scope, or up an uplink.

use std::sync::Arc;

use crate::policy::{Access, is_ordinary_name};
use crate::routing::{Destination, Hop, RouteError, Scope};
use crate::switch::fault::Fault;
use crate::switch::link::{Duty, Link, Permit};
use crate::switch::site::Holders;
use crate::switch::{Circuit, Condition, Peer, Site};

impl Circuit {
    /// Follows aliases, but for one that a more specific claim outranks.
    pub(in crate::switch) fn canonical<'a>(&self, destination: Destination<'a>) -> Destination<'a> {
        self.shared.canonical(destination, &self.settings.table)
    }

    /// Whether a canonical scope has a route or a holder.
    pub(in crate::switch) fn is_routed(&self, scope: Option<&Scope>) -> bool {
        self.settings.table.route(scope).is_some() || self.holders_of(scope).is_some()
    }

    /// Whether the client came over the connection of a site that holds a canonical scope.
    pub(in crate::switch) fn own_site_holds(&self, scope: Option<&Scope>) -> bool {
        let Some(site) = &self.site else { return false };
        self.holders_of(scope).is_some_and(|holders| holders.contains(site))
    }

    /// Whether its claim lets the client receive there, as a rule with a wildcard would.
    pub(in crate::switch) fn own_site_receives(&self, canonical: &Destination) -> bool {
        self.own_site_holds(canonical.scope.as_ref()) && is_ordinary_name(canonical.node)
    }

    pub(in crate::switch) fn holders_of(&self, scope: Option<&Scope>) -> Option<Holders> {
        self.shared.sites.claim_on(scope?, &self.settings.table).map(|(_, holders)| holders)
    }

    /// The node that a client would name in `scope` to reach `address` at the next hop.
    pub(in crate::switch) fn node_sent_as<'a>(
        &self,
        scope: Option<&Scope>,
        address: &'a str,
    ) -> Option<&'a str> {
        match self.holders_of(scope) {
            Some(_) => Some(address),
            None => self.settings.table.route(scope)?.node_sent_as(address),
        }
    }

    pub(super) fn next_hop(
        &self,
        destination: &Destination,
        access: Access,
    ) -> Result<(Peer, Hop), Fault> {
        let explain = |error| unroutable(error, destination, self.settings.rules.has_claims());
        let choose = |sites: Holders| self.choose(&sites, destination, access);
        if let Some(site) = self.holders_of(destination.scope.as_ref()).and_then(choose) {
            let hop = site.hop(destination).map_err(explain)?;
            return Ok((Peer::Site(site), hop));
        }
        let hop = self.settings.table.forward(destination).map_err(explain)?;
        if !self.settings.uplinks.contains(&hop.upstream.name) {
            return Ok((Peer::Upstream(hop.upstream.clone()), hop));
        }
        let down = || Fault::new(Condition::DetachForced, "the uplink to this scope is down");
        let site = self.shared.sites.named(&hop.upstream.name).and_then(choose).ok_or_else(down)?;
        Ok((Peer::Site(site), hop))
    }

    /// Each takes its turn, unless the link belongs with what the client already has at one.
    fn choose(
        &self,
        sites: &[Arc<Site>],
        destination: &Destination,
        access: Access,
    ) -> Option<Arc<Site>> {
        let best = sites.iter().map(|site| site.rank()).min()?;
        let fit: Vec<_> = sites.iter().filter(|site| site.rank() == best).collect();
        if fit.len() > 1
            && let Some(site) = self.site_in_use(&fit, destination, access)
        {
            return Some(site.clone());
        }
        fit.into_iter().min_by_key(|site| site.last_turn()).cloned()
    }

    fn site_in_use(
        &self,
        sites: &[&Arc<Site>],
        destination: &Destination,
        access: Access,
    ) -> Option<&Arc<Site>> {
        let site_on = |leg| self.legs[leg].dialled_site().filter(|site| sites.contains(site));
        let used: Vec<_> =
            self.legs.keys().filter_map(|leg| Some((self.live_leg(leg)?, site_on(leg)?))).collect();
        if let Some((_, site)) = used.iter().find(|(leg, _)| self.legs[*leg].has_transactions) {
            return Some(site);
        }
        let mut is_repeat = false;
        for (leg, site) in &used {
            let links = self.legs[*leg].sessions.values().flat_map(|id| self.links_of(id));
            for (link, permit) in links.filter_map(|link| Some((link, self.permit_of(link)?))) {
                // Messages by `to` keep their order, and a link pair needs both of its halves.
                let is_opposite = permit.direction.access() != access;
                if (is_opposite || matches!(link.duty, Duty::Branch(_)))
                    && leads_to(permit, destination)
                {
                    return Some(site);
                }
                is_repeat |= !is_opposite;
            }
        }
        // A first sender and a first receiver are likely to be one conversation or transaction.
        used.first().filter(|_| used.len() == 1 && !is_repeat).map(|(_, site)| *site)
    }

    fn permit_of<'a>(&'a self, link: &'a Link) -> Option<&'a Permit> {
        match link.duty {
            _ if !link.is_live() => None,
            Duty::Spliced(twin) => self.links.get(twin)?.permit.as_deref(),
            _ => link.permit.as_deref(),
        }
    }
}

fn leads_to(permit: &Permit, destination: &Destination) -> bool {
    permit.scope == destination.scope
        && Destination::read(&permit.address).is_ok_and(|asked| asked.node == destination.node)
}

fn unroutable(error: RouteError, destination: &Destination, takes_sites: bool) -> Fault {
    let mut fault = Fault::from(error);
    if let Some(scope) = &destination.scope {
        let may_be_away = takes_sites && error == RouteError::NoRoute;
        let or_away = if may_be_away { ", and no site that holds it is dialled in" } else { "" };
        fault.error.description = format!("{error}: {scope}{or_away}");
    }
    fault
}
