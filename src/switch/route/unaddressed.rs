//! Links that name no node: dynamic ones, look-ups by name, and those that an upstream attaches.

use super::{Route, Way, not_allowed};
use crate::policy::Access;
use crate::routing::{Destination, Scope};
use crate::switch::fault::Fault;
use crate::switch::link::{Basis, LinkId};
use crate::switch::{Circuit, Condition, Direction, Home, LegId, Peer};
use crate::wire::Value;
use crate::wire::descriptor::COORDINATOR;
use crate::wire::performative::{Attach, Role, Terminus};

/// The attach property in which one gateway tells the next the scope of a link with no address.
pub(in crate::switch) const SCOPE_PROPERTY: &str = "onramp:scope";

impl Circuit {
    /// The scope of whatever names none on this link.
    pub(in crate::switch) fn scope_implied_by(
        &self,
        attach: &Attach,
    ) -> Result<Option<Scope>, Fault> {
        match (
            attach.properties.entry(SCOPE_PROPERTY).map(Value::text).transpose()?.flatten(),
            &self.home,
        ) {
            (Some(scope), _) => scope.parse().map(Some).map_err(|error| {
                Fault::new(
                    Condition::InvalidField,
                    format!("{SCOPE_PROPERTY} is malformed: {error}"),
                )
            }),
            (None, Home::Scope(home)) => Ok(Some(home.clone())),
            (None, _) => Ok(None),
        }
    }

    /// `None` if the gateway is to make the address itself, which it does only for a receiver.
    pub(in crate::switch) fn route_dynamic(
        &self,
        implied: Option<&Scope>,
        role: Role,
    ) -> Result<Option<Route>, Fault> {
        let route = self.route_to_scope(implied);
        let is_masked = |route: &Route| matches!(&route.way, Way::Peer(Peer::Upstream(it)) if it.masquerade.is_some());
        match role {
            Role::Sender => route.map(Some),
            Role::Receiver => Ok(route.ok().filter(|route| !is_masked(route))),
        }
    }

    /// A link with a null source finds a durable subscription by its name.
    pub(in crate::switch) fn route_unaddressed(
        &self,
        implied: Option<&Scope>,
        terminus: Value,
    ) -> Result<Route, Fault> {
        if !terminus.is_null() && !self.settings.rules.is_open() {
            return Err(Fault::unauthorized(
                "attach to a kind of terminus that the gateway cannot read",
            ));
        }
        match self
            .only_upstream()
            .filter(|_| implied.is_none() && self.settings.table.route(None).is_none())
        {
            Some(leg) => self.route_to_leg(leg),
            None => self.route_to_scope(implied),
        }
    }

    /// The subscription that link `id` looked up is on `address`. A rule may since have gone.
    pub(in crate::switch) fn judge_found(
        &mut self,
        id: LinkId,
        address: &str,
    ) -> Result<(), Fault> {
        let Some(permit) = &self.links[id].permit else { return Ok(()) };
        let node = self.node_sent_as(permit.scope.as_ref(), address).unwrap_or(address);
        let found = Destination { scope: permit.scope.clone(), ..self.read_address(node)? };
        let grant = self.permit(Access::Receive, &found)?;
        self.retain(id, node.len());
        if let Some(permit) = &mut self.links[id].permit {
            (permit.address, permit.basis, permit.grant) = (node.into(), Basis::Node, grant);
        }
        Ok(())
    }

    /// To an upstream that is in use, with no address.
    pub(in crate::switch) fn route_to_leg(&self, leg: LegId) -> Result<Route, Fault> {
        let route = self.direct_route(Way::Leg(leg), "", Basis::Scope);
        self.check_may_use(route.scope.as_ref()).map(|()| route)
    }

    /// To the upstream of a scope, or of the default route, with no address.
    pub(in crate::switch) fn route_to_scope(&self, scope: Option<&Scope>) -> Result<Route, Fault> {
        let whole = Destination { scope: scope.cloned(), ..Destination::plain("") };
        let whole = self.canonical(whole);
        self.check_may_use(whole.scope.as_ref())?;
        Ok(Route { address: String::new(), ..self.forward(whole, Access::Send, Basis::Scope)? })
    }

    pub(in crate::switch) fn check_may_use(&self, canonical: Option<&Scope>) -> Result<(), Fault> {
        let may_use = self.settings.rules.may_use(&self.identity, canonical);
        may_use.then_some(()).ok_or_else(|| Fault::unauthorized("use this scope"))
    }

    /// The upstream that the circuit uses, if it uses exactly one.
    pub(in crate::switch) fn only_upstream(&self) -> Option<LegId> {
        let only = |must_have_links: bool| {
            let mut used = self.legs.iter().filter(|(_, connection)| {
                connection.upstream().is_some()
                    && connection.is_usable()
                    && (connection.link_count > 0 || !must_have_links)
            });
            used.next().filter(|_| used.next().is_none()).map(|(leg, _)| leg)
        };
        only(true).or_else(|| only(false))
    }

    /// A link that an upstream attaches is judged as if the client had attached it, to the node
    /// at the upstream's end.
    pub(in crate::switch) fn route_to_client(
        &self,
        leg: LegId,
        attach: &Attach,
    ) -> Result<Route, Fault> {
        let connection = &self.legs[leg];
        if connection.is_pipe()
            || connection.masquerade().is_some()
            || attach.target.descriptor() == Some(COORDINATOR)
        {
            return Err(not_allowed("only replies may be sent back over this connection"));
        } else if !self.legs.get(self.client).is_some_and(|client| client.is_usable()) {
            return Err(Fault::new(Condition::DetachForced, "the client is leaving"));
        }
        let node = Terminus::address_of(attach.terminus(attach.role)).unwrap_or_default();
        self.read_address(node)?;
        let destination =
            Destination { scope: connection.scope.clone(), ..Destination::plain(node) };
        let grant = self.permit(Direction::of(attach.role.opposite()).access(), &destination)?;
        Ok(Route { grant, ..self.direct_route(Way::Leg(leg), node, Basis::Node) })
    }
}
