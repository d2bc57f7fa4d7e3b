//! Replies that a site sends, and replies that are sent to one.
//!
//! A site's own sessions belong to other circuits than the requests that it is handed, so what it
//! may answer is kept with the site.

use std::time::{Duration, Instant};

use super::no_such_reply_address;
use crate::lock::lock;
use crate::policy::Access;
use crate::routing::{Destination, Scope};
use crate::switch::fault::Fault;
use crate::switch::link::Basis;
use crate::switch::route::{Route, Way};
use crate::switch::{Circuit, LegId, Peer};

/// A link notes the same `reply-to` again no more often than this.
pub(super) const NOTE_INTERVAL: Duration = Duration::from_secs(1);

impl Circuit {
    /// The client's request with this `reply-to` is leaving over `leg`.
    pub(super) fn note_request_for_sites(&mut self, leg: LegId, reply_to: &str) {
        let asked = self.legs[leg].dialled_site().cloned();
        if asked.is_none() && self.site.is_none() {
            return;
        }
        let Ok(named) = self.read_address(reply_to) else { return };
        let canonical = self.canonical(named.clone());
        let is_for_own_site = self.own_site_holds(canonical.scope.as_ref());
        let (expires, limit) = (self.note_expiry(), self.settings.limits.remembered_requests);
        if is_for_own_site {
            self.replies.awaited.note(&named, expires, limit);
        }
        // A name that the client may use only among the site's own opens nothing at this gateway.
        let is_reached_from_here = is_for_own_site
            || self.own_node(reply_to).is_some()
            || self.leased_inbox(reply_to).is_some()
            || (self.permit(Access::ReplyTo, &canonical).is_ok()
                && !self.names_anothers_dynamic_node(reply_to));
        if let Some(site) = asked.filter(|_| is_reached_from_here && !named.node.is_empty()) {
            lock(&site.handed).note(&named, expires, limit);
        }
    }

    fn note_expiry(&self) -> Instant {
        self.now + self.settings.limits.reply_window + NOTE_INTERVAL
    }

    /// The route of a reply, if the client's site was handed its request. It needs no rule.
    pub(in crate::switch) fn way_back_from_site(
        &self,
        destination: &Destination,
        implied: Option<&Scope>,
    ) -> Option<Result<Route, Fault>> {
        if !lock(&self.site.as_ref()?.handed).has(destination, self.now) {
            return None;
        }
        let node = destination.node;
        match self.holder_of(destination) {
            Some(holder) => {
                Some(Ok(self.direct_route(Way::Peer(Peer::Circuit(holder)), node, Basis::Reply)))
            }
            None if self.was_made_here(node) => Some(Err(no_such_reply_address())),
            None => (self.route_to_lease(destination, Basis::Reply))
                .or_else(|| self.forward_reply(self.canonical(destination.clone()), implied)),
        }
    }

    /// The route of an upstream's reply, if the client asked for it in a scope that its site holds.
    pub(in crate::switch) fn way_to_own_site(&self, address: &str) -> Option<Result<Route, Fault>> {
        let site = self.site.as_ref()?;
        let named = self.read_address(address).ok()?;
        if !self.replies.awaited.has(&named, self.now) {
            return None;
        }
        self.route_to_lease(&named, Basis::Reply).or_else(|| {
            let hop = site.hop(&self.canonical(named)).map_err(Fault::from);
            let way = Way::Peer(Peer::Site(site.clone()));
            Some(hop.map(|hop| self.direct_route(way, &hop.address, Basis::Reply)))
        })
    }
}
