//! Why a link was allowed, kept to judge its messages, to judge it again, and to report on it.

use std::sync::Arc;

use super::splice::second_destinations;
use super::{Duty, LinkId};
use crate::policy::{Access, Grant};
use crate::routing::{Destination, Scope, redact};
use crate::switch::fault::Fault;
use crate::switch::reply::RequestMemo;
use crate::switch::route::Route;
use crate::switch::{Circuit, Direction, Event, LinkFacts, Reason};
use crate::wire::performative::{Attach, Role};

/// What must still hold, after a reload, for a link to stay.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::switch) enum Basis {
    /// A rule and a route for its address, read in this scope if it names none.
    Address(Option<Scope>),
    /// A rule for its node, with no need of a route.
    Node,
    /// Its address can still be leased by this client.
    Lease,
    /// Any rule in its scope, since it has no address.
    Scope,
    /// Nothing: it answers a request that the client was handed.
    Reply,
    /// Nothing: it is the client's own reply address, or its messages are judged one by one.
    Own,
}

pub(in crate::switch) struct Permit {
    /// As the client knows the link.
    pub name: Box<str>,
    pub direction: Direction,
    /// As it was asked for, secrets and all.
    pub address: Box<str>,
    /// Those that the attach's properties name.
    pub second_destinations: Box<[Box<str>]>,
    pub basis: Basis,
    pub scope: Option<Scope>,
    /// The scope that the next hop was sent, if that is a gateway.
    pub sent_scope: Option<Scope>,
    pub upstream: Option<Arc<str>>,
    pub grant: Grant,
    pub last_request: Option<Box<RequestMemo>>,
    /// The first error that ended the link.
    pub reason: Option<Box<Reason>>,
}

impl Permit {
    pub fn free(name: &str, direction: Direction, address: &str) -> Self {
        Self {
            name: name.into(),
            direction,
            address: address.into(),
            second_destinations: Box::default(),
            basis: Basis::Own,
            scope: None,
            sent_scope: None,
            upstream: None,
            grant: Grant::unrestricted(),
            last_request: None,
            reason: None,
        }
    }

    pub fn along(name: &str, direction: Direction, address: &str, route: Route) -> Self {
        let Route { basis, scope, sent_scope, upstream, grant, .. } = route;
        Self { basis, scope, sent_scope, upstream, grant, ..Self::free(name, direction, address) }
    }

    pub fn with_second_destinations(self, attach: &Attach) -> Self {
        let named = second_destinations(attach).filter_map(|(_, value)| value.text().ok()?);
        Self { second_destinations: named.map(Into::into).collect(), ..self }
    }

    fn weight(&self) -> usize {
        let addresses = self.second_destinations.iter().chain([&self.address]);
        self.name.len() + addresses.map(|address| address.len()).sum::<usize>()
    }

    pub fn facts(&self) -> LinkFacts {
        LinkFacts {
            // Some clients name a link after its address.
            name: match self.name.contains(['/', '(']) {
                true => redact(&self.name),
                false => self.name.to_string(),
            },
            direction: self.direction,
            address: redact(&self.address),
            scope: self.scope.as_ref().map(Scope::to_string),
            upstream: self.upstream.clone(),
        }
    }
}

impl Direction {
    pub(in crate::switch) fn of(client_role: Role) -> Self {
        match client_role {
            Role::Sender => Self::Send,
            Role::Receiver => Self::Receive,
        }
    }

    pub(in crate::switch) fn access(self) -> Access {
        match self {
            Self::Send => Access::Send,
            Self::Receive => Access::Receive,
        }
    }
}

impl Circuit {
    pub(in crate::switch) fn grant(&mut self, id: LinkId, permit: Permit) {
        self.report(Event::LinkAllowed { link: permit.facts(), rule: permit.grant.rule() });
        self.set_permit(id, permit);
    }

    pub(in crate::switch) fn set_permit(&mut self, id: LinkId, permit: Permit) {
        self.retain(id, permit.weight());
        if let Some(replaced) = self.links[id].permit.replace(Box::new(permit)) {
            self.let_go(id, replaced.weight());
        }
    }

    /// Judges a link by today's settings, and ends it if it would not be allowed now.
    pub(in crate::switch) fn judge_again(&mut self, id: LinkId) {
        let Some(link) = self.links.get(id).filter(|link| link.is_live()) else { return };
        let Some(permit) = &link.permit else { return };
        match self.renewed_grant(permit) {
            Ok(grant) => {
                if let Some(permit) = &mut self.links[id].permit {
                    permit.grant = grant;
                }
            }
            Err(fault) => {
                if matches!(link.duty, Duty::Branch(_)) {
                    self.report(Event::LinkRefused {
                        link: permit.facts(),
                        reason: fault.reason(),
                    });
                }
                self.revoke(id, fault);
            }
        }
    }

    fn renewed_grant(&self, permit: &Permit) -> Result<Grant, Fault> {
        let grant = self.grant_on_basis(permit)?;
        for second in &permit.second_destinations {
            self.route_second(second, permit.scope.as_ref(), &grant)?;
        }
        Ok(grant)
    }

    fn grant_on_basis(&self, permit: &Permit) -> Result<Grant, Fault> {
        let access = permit.direction.access();
        match &permit.basis {
            Basis::Address(implied) => {
                let destination = Destination::read(&permit.address)?;
                Ok(self.route_by_table(destination, access, implied.as_ref())?.grant)
            }
            Basis::Node => {
                let node = Destination {
                    scope: permit.scope.clone(),
                    ..Destination::read(&permit.address)?
                };
                self.permit(access, &node)
            }
            Basis::Lease => self.permit_lease(&permit.address),
            Basis::Scope => {
                self.check_may_use(permit.scope.as_ref()).map(|()| Grant::unrestricted())
            }
            Basis::Reply | Basis::Own => Ok(permit.grant.clone()),
        }
    }
}
