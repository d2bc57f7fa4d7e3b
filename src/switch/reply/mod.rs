//! Replies (Addressing 1.0, 3.2.3). Each goes back over the connection that its request came by.
//!
//! A requester's reply address is an *inbox*: one of the client's receivers, into which *feeds*
//! from any number of upstreams are merged. For a responder, the gateway remembers where each
//! request that it was *handed* came from.

mod address;
mod feed;
mod handed;
mod inbox;
mod lease;
mod masquerade;
mod request;
mod sites;
mod token;
mod unfinished;

use std::collections::{BTreeSet, HashMap};

use super::link::LinkId;
use address::OwnNode;
pub(super) use address::no_such_reply_address;
pub(super) use feed::Feed;
pub(super) use handed::Handed;
pub(super) use inbox::Inbox;
pub(super) use lease::Tenant;
pub(super) use request::RequestMemo;
pub(super) use token::Tokens;

#[derive(Default)]
pub(super) struct Replies {
    /// The client's reply addresses and dynamic nodes, and their stand-ins under masquerade.
    nodes: HashMap<Box<str>, OwnNode>,
    pub handed: Handed,
    /// The `reply-to` of each request that the client sent, if its own site holds that scope.
    awaited: Handed,
    /// The links that have brought a reply of several frames.
    unfinished: BTreeSet<LinkId>,
    epoch: u64,
    routes_epoch: u64,
}

impl Replies {
    #[inline]
    pub fn has_addresses(&self) -> bool {
        !self.nodes.is_empty()
    }

    pub fn held_addresses(&self) -> impl Iterator<Item = &str> {
        self.nodes.keys().map(|address| &**address)
    }

    /// A remembered decision on a `to` or a `reply-to` holds for as long as this stays the same.
    #[inline]
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Forgets its decisions if claims or leases have changed since the last call.
    #[inline]
    pub fn follow_routes(&mut self, routes_epoch: u64) {
        self.epoch +=
            u64::from(std::mem::replace(&mut self.routes_epoch, routes_epoch) != routes_epoch);
    }

    pub fn forget_decisions(&mut self) {
        self.epoch += 1;
    }
}
