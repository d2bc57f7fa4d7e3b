//! Where the requests came from that the client was handed, so that its replies go back there.

use std::collections::HashMap;
use std::time::Instant;

use ring::digest::{Context, SHA256};

use super::address::is_reserved;
use crate::policy::{Access, Limit};
use crate::routing::{Destination, Scope};
use crate::switch::fault::Fault;
use crate::switch::link::{Basis, Duty, LinkId};
use crate::switch::route::{Route, Way};
use crate::switch::timers::Alarm;
use crate::switch::{Circuit, Condition, Event, LegId, Peer};
use crate::wire::Value;
use crate::wire::message::Head;

/// A digest of a `reply-to` without its endpoint, so that every entry has one size.
type Key = [u8; 16];

#[derive(Default)]
pub(in crate::switch) struct Handed {
    origins: HashMap<Key, Origins>,
    /// The last `reply-to`, since requests often come in runs.
    last: Option<(Box<[u8]>, Key)>,
}

/// `None` is another client of this gateway.
#[derive(Clone, Copy)]
struct Origins {
    /// Requests from anywhere else with the same `reply-to` are also kept under their ids.
    first: Option<LegId>,
    latest: Option<LegId>,
    expires: Instant,
}

impl Handed {
    pub fn expire(&mut self, now: Instant, alarm: &mut Alarm) {
        self.origins.retain(|_, origins| !alarm.is_due(origins.expires, now));
        if self.origins.is_empty() {
            *self = Self::default();
        }
    }

    /// For where it matters only that a request had this `reply-to`, and not where it came from.
    pub fn note(&mut self, reply_to: &Destination, expires: Instant, limit: usize) {
        self.insert(key_of(reply_to), Origins { first: None, latest: None, expires }, limit);
    }

    pub fn has(&self, reply_to: &Destination, now: Instant) -> bool {
        !self.origins.is_empty() && self.get(&key_of(reply_to), now).is_some()
    }

    fn get(&self, key: &Key, now: Instant) -> Option<Origins> {
        self.origins.get(key).copied().filter(|origins| now < origins.expires)
    }

    /// Returns whether the oldest had to be forgotten to make room.
    fn insert(&mut self, key: Key, origins: Origins, limit: usize) -> bool {
        let is_full = self.origins.len() >= limit && !self.origins.contains_key(&key);
        if is_full {
            let mut by_age: Vec<_> =
                self.origins.iter().map(|(key, origins)| (origins.expires, *key)).collect();
            by_age.sort_unstable();
            for (_, key) in &by_age[..by_age.len() - limit.saturating_sub(1) * 7 / 8] {
                self.origins.remove(key);
            }
        }
        self.origins.insert(key, origins);
        is_full
    }
}

impl Circuit {
    /// A message that came over link `id` is on its way to the client.
    #[inline]
    pub(in crate::switch) fn remember_request(&mut self, id: LinkId, head: &Head) {
        if !head.reply_to.is_null()
            && let Some(key) = self.key_of_reply_to(head.reply_to)
        {
            let link = &self.links[id];
            let origin = match &link.duty {
                Duty::Feed(feed) if self.legs[link.leg].is_pipe() => feed.relayed_from,
                _ => Some(link.leg),
            };
            self.remember_origin(key, origin, head);
        }
    }

    fn key_of_reply_to(&mut self, reply_to: Value) -> Option<Key> {
        match &self.replies.handed.last {
            Some((last, key)) if **last == *reply_to.bytes() => Some(*key),
            _ => {
                let key = key_of(
                    &self
                        .read_address(reply_to.text().ok()??)
                        .ok()
                        .filter(|it| !it.node.is_empty())?,
                );
                self.replies.handed.last = Some((reply_to.bytes().into(), key));
                Some(key)
            }
        }
    }

    fn remember_origin(&mut self, key: Key, origin: Option<LegId>, head: &Head) {
        let expires = self.timers.sweep.set(self.now + self.settings.limits.reply_window);
        let known = self.replies.handed.get(&key, self.now);
        if known.is_none() {
            self.replies.forget_decisions();
        }
        let is_alive = |first: &Option<LegId>| first.is_none_or(|leg| self.live_leg(leg).is_some());
        let first = known.map(|known| known.first).filter(is_alive).unwrap_or(origin);
        let ids = [head.message_id, head.correlation_id]
            .into_iter()
            .filter(|id| first != origin && !id.is_null());
        let by_id = ids
            .map(|id| (key_with_id(&key, id), Origins { first: origin, latest: origin, expires }));
        for (key, origins) in by_id.chain([(key, Origins { first, latest: origin, expires })]) {
            if self.replies.handed.insert(key, origins, self.settings.limits.remembered_requests) {
                self.report(Event::LimitReached(Limit::RememberedRequests));
            }
        }
    }

    pub(super) fn was_handed(&self, destination: &Destination) -> bool {
        self.origin_of(destination, Value::NULL).is_some()
    }

    pub(in crate::switch) fn is_owed_reply(&self, to: &str) -> bool {
        Destination::read(to).is_ok_and(|to| self.was_handed(&to))
    }

    fn origin_of(&self, destination: &Destination, correlation_id: Value) -> Option<Option<LegId>> {
        let handed = &self.replies.handed;
        let key = (!handed.origins.is_empty()).then(|| key_of(destination))?;
        let origins = handed.get(&key, self.now)?;
        if correlation_id.is_null() {
            return Some(origins.latest);
        }
        Some(handed.get(&key_with_id(&key, correlation_id), self.now).unwrap_or(origins).first)
    }

    /// The route of a reply, if `destination` is the `reply-to` of a request that was handed over.
    /// It needs no rule.
    pub(in crate::switch) fn way_back(
        &self,
        destination: &Destination,
        implied: Option<&Scope>,
        correlation_id: Value,
    ) -> Option<Result<Route, Fault>> {
        let origin = self.origin_of(destination, correlation_id)?;
        if let leased @ Some(_) = self.route_to_lease(destination, Basis::Reply) {
            return leased;
        }
        let (canonical, node) = (self.canonical(destination.clone()), destination.node);
        // An upstream's name is another client's only if that client sent the request.
        let may_be_held = is_reserved(node) || origin.is_none();
        let holder = self.holder_of(destination).filter(|_| may_be_held);
        let requester_has_gone = holder.is_none() && self.was_made_here(node);
        let has_routed_scope =
            canonical.scope.is_some() && self.is_routed(canonical.scope.as_ref());

        let (way, address) = match (origin.and_then(|leg| self.live_leg(leg)), holder) {
            // A scope must be reached, wherever the request came from (section 2.4).
            _ if has_routed_scope => {
                return Some(self.forward(canonical, Access::Send, Basis::Reply));
            }
            (Some(leg), _) if !requester_has_gone => {
                (Way::Leg(leg), with_scope(canonical.scope.as_ref(), node))
            }
            (_, Some(holder)) => (Way::Peer(Peer::Circuit(holder)), node.to_owned()),
            _ if origin.is_none() && destination.endpoint.is_none() && !is_reserved(node) => {
                return self.forward_reply(canonical, implied);
            }
            _ => match destination
                .endpoint
                .as_ref()
                .and_then(|it| self.settings.reply_endpoints.get(it))
            {
                Some(listed) => (
                    Way::Peer(Peer::Upstream(listed.clone())),
                    with_scope(canonical.scope.as_ref(), node),
                ),
                None => return Some(Err(no_way_back())),
            },
        };
        Some(Ok(self.direct_route(way, &address, Basis::Reply)))
    }

    /// For a reply to a client of this gateway that has no receiver of its own there. A name that
    /// the responder reads in its home scope is none that the requester was checked for.
    pub(super) fn forward_reply(
        &self,
        canonical: Destination,
        implied: Option<&Scope>,
    ) -> Option<Result<Route, Fault>> {
        let is_as_checked = canonical.scope.is_some() || implied.is_none();
        is_as_checked.then(|| self.forward(canonical, Access::Send, Basis::Reply))
    }
}

/// A scope is never dropped, or the node would be read among another scope's names.
fn with_scope(scope: Option<&Scope>, node: &str) -> String {
    scope.map_or_else(|| node.to_owned(), |scope| format!("/({scope})/{node}"))
}

fn key_of(destination: &Destination) -> Key {
    let scope = destination.scope.as_ref().map_or("", Scope::as_str);
    digest(&[scope.as_bytes(), b"/", destination.node.as_bytes()])
}

/// A responder may encode an id in another way than the requester did.
fn key_with_id(key: &Key, id: Value) -> Key {
    match (id.ulong(), id.content()) {
        (Ok(Some(number)), _) => digest(&[key, &number.to_be_bytes()]),
        (_, content) => digest(&[key, content.ok().flatten().unwrap_or(id.bytes())]),
    }
}

fn digest(parts: &[&[u8]]) -> Key {
    let mut context = Context::new(&SHA256);
    parts.iter().for_each(|part| context.update(part));
    context.finish().as_ref().first_chunk().copied().unwrap_or_default()
}

fn no_way_back() -> Fault {
    let what = "the connection that the request came by has gone, and the gateway lists no endpoint \
                for this reply address";
    Fault::new(Condition::NotFound, what)
}
