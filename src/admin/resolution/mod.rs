//! What the gateway would do with an address: for `onramp resolve` and the admin API.

mod rows;

use std::sync::Arc;

use serde::Serialize;

use crate::{
    address::secrets::hide_values,
    config::Config,
    policy::{Access, Grant, Identity, Rules},
    routing::{AddressError, Destination, Route, Scope},
};

/// Stands where a route's scope expression would. No expression has parentheses.
const DEFAULT_ROUTE: &str = "(default)";

/// Its fields are those of the JSON output.
#[derive(Serialize)]
pub struct Resolution {
    endpoint: Option<String>,
    scope: Option<String>,
    node: String,
    /// Without their values.
    parameters: Option<String>,
    /// After aliases. `None` is "here".
    resolved_scope: Option<String>,
    route: Option<String>,
    upstream_name: Option<Arc<str>>,
    /// The first of the upstream's URLs.
    upstream: Option<String>,
    /// Just as it is sent, and empty for the anonymous terminus.
    address: Option<String>,
    /// Why the address cannot be forwarded.
    pub error: Option<String>,
    access: Option<UserAccess>,
}

#[derive(Serialize)]
struct UserAccess {
    user: String,
    send: Verdict,
    receive: Verdict,
    reply_to: Verdict,
    claim: Verdict,
}

#[derive(Serialize)]
struct Verdict {
    allowed: bool,
    /// Empty if it is refused, or if the gateway has no rules.
    rules: Vec<Arc<str>>,
    /// Whether the rules admit only some messages.
    restricted: bool,
    max_message_size: Option<u64>,
}

impl Resolution {
    pub fn new(config: &Config, address: &str, user: Option<&str>) -> Result<Self, AddressError> {
        let table = &config.settings.table;
        let written = Destination::read(address)?;
        let canonical = table.canonical(written.clone());
        let route = table.route(canonical.scope.as_ref());
        let upstream_name = route.and_then(Route::upstream).map(|upstream| upstream.name.clone());
        let url =
            upstream_name.as_ref().and_then(|name| config.upstreams.get(name)?.dial.urls.first());
        let hop = table.forward(&canonical);
        Ok(Self {
            endpoint: written.endpoint.map(|endpoint| endpoint.to_string()),
            scope: written.scope.as_ref().map(Scope::to_string),
            node: written.node.to_owned(),
            parameters: written.parameters.filter(|text| !text.is_empty()).map(hide_values),
            resolved_scope: canonical.scope.as_ref().map(Scope::to_string),
            route: route
                .map(|route| route.expression().map_or(DEFAULT_ROUTE.into(), ToString::to_string)),
            upstream_name,
            upstream: url.map(ToString::to_string),
            error: hop.as_ref().err().map(ToString::to_string),
            address: hop.ok().map(|hop| hop.address),
            access: user.map(|user| UserAccess::new(&config.settings.rules, user, &canonical)),
        })
    }
}

impl UserAccess {
    fn new(rules: &Rules, user: &str, canonical: &Destination<'_>) -> Self {
        let identity = Identity::user(user);
        let [send, receive, reply_to] = [Access::Send, Access::Receive, Access::ReplyTo]
            .map(|access| Verdict::new(rules.permit(&identity, access, canonical).as_ref()));
        let claim =
            canonical.scope.as_ref().and_then(|scope| rules.permit_claim(&identity, &scope.into()));
        Self {
            user: user.to_owned(),
            send,
            receive,
            reply_to: reply_to.on_any_message(),
            claim: Verdict::new(claim.as_ref()).on_any_message(),
        }
    }
}

impl Verdict {
    fn new(grant: Option<&Grant>) -> Self {
        Self {
            allowed: grant.is_some(),
            rules: grant.into_iter().flat_map(Grant::rules).cloned().collect(),
            restricted: grant.is_some_and(Grant::inspects),
            max_message_size: grant.and_then(Grant::max_message_size),
        }
    }

    /// A rule's terms for messages bind only the links that it allows.
    fn on_any_message(self) -> Self {
        Self { restricted: false, max_message_size: None, ..self }
    }
}
