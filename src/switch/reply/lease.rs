//! Leases: a client's receiver on a name of its own choosing, in the space of `where-i-am`.
//!
//! The gateway's own scope otherwise means the default route. Where there is one, only names of a
//! reserved form can be leased, so that no lease reads or shadows a broker's queue.

use std::sync::Arc;

use super::Inbox;
use crate::policy::{Access, Grant};
use crate::routing::{Destination, Scope};
use crate::switch::fault::Fault;
use crate::switch::link::{Basis, Duty, LinkId, Permit};
use crate::switch::route::{Route, Way};
use crate::switch::{Circuit, CircuitId, Condition, Direction, Peer, Settings, Shared};
use crate::wire::Value;
use crate::wire::descriptor::SOURCE;
use crate::wire::performative::{Attach, Terminus};

const PREFIX: &str = "onramp-lease-";

#[derive(Debug, Clone, Copy)]
pub(in crate::switch) struct Tenant {
    circuit: CircuitId,
    inbox: LinkId,
    /// Set if the name is in a scope that this site has claimed.
    site: Option<CircuitId>,
}

/// It ends when this is dropped.
pub(super) struct Lease {
    address: String,
    shared: Arc<Shared>,
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.shared.end_lease(&self.address);
    }
}

impl Settings {
    /// The addresses that can be leased, with `*` for any text.
    pub fn where_i_am(&self) -> Option<String> {
        Some(format!("/({})/{}*", self.table.own_scopes().first()?, self.lease_prefix()))
    }

    /// The one spelling of an address in that space. `written` must name the scope.
    pub fn lease_address(&self, written: &Destination) -> Option<String> {
        let (own, node) = (self.table.own_scopes().first()?, written.node);
        let is_here = self.table.canonical_scope(written.scope.clone()?).is_none();
        let is_leasable = node.strip_prefix(self.lease_prefix()).is_some_and(|it| !it.is_empty());
        (is_here && is_leasable).then(|| format!("/({own})/{node}"))
    }

    fn lease_prefix(&self) -> &'static str {
        if self.table.route(None).is_some() { PREFIX } else { "" }
    }
}

impl Circuit {
    /// Takes a receiver as a lease, if it asks for one: by its source, or by its target when its
    /// source is the anonymous relay.
    pub(in crate::switch) fn take_lease(
        &mut self,
        id: LinkId,
        attach: &Attach,
        implied: Option<&Scope>,
    ) -> Result<bool, Fault> {
        let source = Terminus::address_of(attach.source).filter(|address| !address.is_empty());
        let Some(asked) = source.or(Terminus::address_of(attach.target)) else { return Ok(false) };
        let Ok(mut written) = self.read_address(asked) else { return Ok(false) };
        written.scope = written.scope.or_else(|| source.and(implied.cloned()));
        let scope = self.canonical(written.clone()).scope;
        let Some(address) = self.leasable(&written) else { return Ok(false) };
        if scope.is_some() && (source.is_some() || !self.own_site_holds(scope.as_ref())) {
            return Ok(false);
        }
        let grant = self.permit_lease(&address)?;
        self.check_room_to_retain(3 * address.len())?;
        let site = scope.as_ref().and(self.site.as_ref()).map(|site| site.id);
        if !self.shared.begin_lease(&address, Tenant { circuit: self.id, inbox: id, site }) {
            return Err(Fault::new(Condition::ResourceLocked, "this address is already leased"));
        }
        let free = Permit::free(attach.name, Direction::Receive, &address);
        self.retain(id, 2 * address.len());
        let lease = Lease { address, shared: self.shared.clone() };
        self.links[id].duty = Duty::Inbox(Box::new(Inbox::leased(lease)));
        self.grant(id, Permit { basis: Basis::Lease, scope, grant, ..free });
        // A null source in the answer would be a refusal.
        let source = Terminus::readdressed(attach.source, SOURCE, source);
        self.answer_as_inbox(id, attach, Value::from_encoded(&source));
        Ok(true)
    }

    /// A lease needs a rule to receive there, unless it is in a scope that the client has claimed.
    pub(in crate::switch) fn permit_lease(&self, address: &str) -> Result<Grant, Fault> {
        let written = Destination::read(address)?;
        let canonical = self.canonical(written.clone());
        if self.own_site_receives(&canonical) {
            Ok(Grant::unrestricted())
        } else if self.own_site_holds(canonical.scope.as_ref())
            || self.settings.lease_address(&written).is_some()
        {
            self.permit(Access::Receive, &canonical)
        } else {
            Err(Fault::new(Condition::DetachForced, "this address can no longer be leased"))
        }
    }

    /// Whether it is a scope of the gateway's own, with no default route behind it.
    pub(in crate::switch) fn has_only_leases(&self, scope: Option<&Scope>) -> bool {
        scope.is_some_and(|it| self.settings.table.own_scopes().contains(it))
            && !self.is_routed(None)
    }

    /// The one spelling of an address that is in the gateway's space, or in a site's.
    fn leasable(&self, written: &Destination) -> Option<String> {
        match self.canonical(written.clone()).scope {
            None => self.settings.lease_address(written),
            Some(scope) => {
                self.holders_of(Some(&scope)).filter(|_| !written.node.is_empty())?;
                Some(format!("/({scope})/{}", written.node))
            }
        }
    }

    /// `None` if the address is not a matter for leases. No question is asked of the rules.
    pub(in crate::switch) fn route_to_lease(
        &self,
        written: &Destination,
        basis: Basis,
    ) -> Option<Result<Route, Fault>> {
        let address = self.leasable(written)?;
        let scope = self.canonical(written.clone()).scope;
        // A site's lease counts only for as long as no other claim or route outranks its own.
        let holders = self.holders_of(scope.as_ref()).unwrap_or_default();
        let holds = |site| holders.iter().any(|holder| holder.id == site);
        match self.shared.tenant(&address).filter(|tenant| tenant.site.is_none_or(holds)) {
            Some(tenant) => {
                let way = Way::Peer(Peer::Circuit(tenant.circuit));
                Some(Ok(Route { scope, ..self.direct_route(way, &address, basis) }))
            }
            None if scope.is_some() => None,
            None => Some(Err(Fault::new(Condition::NotFound, "nobody has leased this address"))),
        }
    }

    /// The client's receiver on `address`, if it has leased that.
    pub(super) fn leased_inbox(&self, address: &str) -> Option<LinkId> {
        let tenant = self.shared.tenant(&self.leasable(&self.read_address(address).ok()?)?)?;
        Some(tenant.inbox).filter(|&inbox| tenant.circuit == self.id && self.is_taking(inbox))
    }
}
