//! Reply addresses: their reserved form, who owns one, and who may reach it.

use super::token;
use crate::policy::Access;
use crate::routing::{Destination, node};
use crate::switch::fault::Fault;
use crate::switch::link::{Basis, Duty, LinkId};
use crate::switch::route::{Route, Way};
use crate::switch::{Circuit, CircuitId, Condition, LegId, Peer};
use crate::wire::performative::Role;

/// A plain name, so that a broker which makes queues on demand can host it.
const PREFIX: &str = "onramp-reply-";

#[derive(Debug, Clone, Copy)]
pub(super) struct OwnNode {
    /// The client's receiver on it.
    pub receiver: Option<LinkId>,
    /// The upstream that made it, unless a gateway did.
    pub leg: Option<LegId>,
    /// It stands in for the real address on an upstream.
    pub is_stand_in: bool,
}

pub(super) fn is_reserved(node: &str) -> bool {
    let is_digit = |byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    node.strip_prefix(PREFIX)
        .is_some_and(|token| token.len() == token::LENGTH && token.bytes().all(is_digit))
}

impl Circuit {
    pub(super) fn new_reply_address(&self) -> String {
        format!("{PREFIX}{}", self.shared.tokens.next())
    }

    /// Whether it has the one form that gateways give to reply addresses.
    pub(in crate::switch) fn is_reply_address(&self, destination: &Destination) -> bool {
        is_reserved(destination.node) && self.is_here(destination)
    }

    /// The circuit whose client receives its replies there.
    pub(super) fn holder_of(&self, destination: &Destination) -> Option<CircuitId> {
        self.is_here(destination).then(|| self.shared.holder(destination.node))?
    }

    pub(super) fn was_made_here(&self, node: &str) -> bool {
        node.strip_prefix(PREFIX).is_some_and(|token| self.shared.tokens.is_ours(token.as_bytes()))
    }

    /// Makes `address` the circuit's own for as long as link `id` lives.
    pub(super) fn own(&mut self, id: LinkId, address: &str, node: OwnNode) {
        self.retain(id, 3 * address.len());
        self.links[id].owned_address = Some(address.into());
        self.replies.nodes.insert(address.into(), node);
        self.replies.forget_decisions();
    }

    pub(super) fn disown_address_of(&mut self, id: LinkId) {
        if let Some(address) = self.links[id].owned_address.take() {
            self.replies.nodes.remove(&address);
            self.shared.release(&address, self.id);
            self.replies.forget_decisions();
        }
    }

    /// An upstream has made a node for the client's link `id`.
    pub(in crate::switch) fn adopt_dynamic_node(
        &mut self,
        id: LinkId,
        leg: LegId,
        address: Option<&str>,
    ) {
        let is_new =
            |address: &&str| !address.is_empty() && !self.replies.nodes.contains_key(*address);
        let Some(address) = address.filter(is_new).filter(|_| self.links[id].is_live()) else {
            return;
        };
        let receiver = (self.links[id].role == Role::Sender).then_some(id);
        if receiver.is_some() {
            // Two upstreams may make the same name. It is then guarded for as long as the first lives.
            self.shared.hold(address, self.id);
        }
        self.own(id, address, OwnNode { receiver, leg: Some(leg), is_stand_in: false });
    }

    /// A JMS client makes its temporary queue with a sender, and only then receives from it.
    pub(in crate::switch) fn adopt_receiver(&mut self, id: LinkId, address: &str) {
        let is_vacant =
            |node: &OwnNode| node.receiver.is_none_or(|receiver| !self.is_taking(receiver));
        if self.replies.nodes.get(address).is_some_and(is_vacant) {
            self.replies.nodes.entry(address.into()).and_modify(|node| node.receiver = Some(id));
            self.replies.forget_decisions();
        }
    }

    /// The circuit's own node that `address` names, with any endpoint, and its plain name.
    pub(super) fn own_node<'a>(&self, address: &'a str) -> Option<(&'a str, OwnNode)> {
        let named = |name: &'a str| self.replies.nodes.get(name).map(|&node| (name, node));
        named(address)
            .or_else(|| named(Destination::read(address).ok().filter(|it| self.is_here(it))?.node))
    }

    /// The client's receiver on `address`, if that is one of its reply addresses.
    pub(in crate::switch) fn inbox_named(&self, address: &str) -> Option<LinkId> {
        let Some((_, node)) = self.own_node(address) else { return self.leased_inbox(address) };
        node.receiver.filter(|&receiver| self.is_taking(receiver))
    }

    pub(in crate::switch) fn is_reply_receiver(&self, id: LinkId) -> bool {
        self.links
            .get(id)
            .is_some_and(|link| link.owned_address.is_some() || matches!(link.duty, Duty::Inbox(_)))
    }

    /// A dynamic node is reached where it was made, by the very name that it was given there.
    pub(in crate::switch) fn route_to_own_node(&self, address: &str) -> Option<Route> {
        let (name, node) = self.own_node(address)?;
        let leg = self.live_leg(node.leg?)?;
        Some(self.direct_route(Way::Leg(leg), name, Basis::Own))
    }

    /// To a reply address that is held at this gateway. `None` if the address is no such thing:
    /// another gateway may have made it, and receive from it at a broker.
    pub(in crate::switch) fn route_to_reply_address(
        &self,
        destination: &Destination,
    ) -> Result<Option<Route>, Fault> {
        if !self.is_reply_address(destination) {
            return Ok(None);
        }
        let holder = self.shared.holder(destination.node);
        if holder.is_none() && !self.was_made_here(destination.node) {
            return Ok(None);
        }
        let mut route = self.direct_route(
            Way::Peer(Peer::Circuit(holder.unwrap_or(self.id))),
            destination.node,
            Basis::Own,
        );
        if holder != Some(self.id) {
            route.grant = self.permit(Access::Send, &Destination::plain(destination.node))?;
            route.basis = Basis::Node;
        }
        holder.map(|_| Some(route)).ok_or_else(no_such_reply_address)
    }

    /// Refuses a receiver on any name under which an upstream hosts another client's replies.
    pub(in crate::switch) fn check_not_anothers_replies(&self, node: &str) -> Result<(), Fault> {
        let name = node::unescape_fully(node.as_bytes()).to_ascii_lowercase();
        let has_reply_address = name
            .windows(PREFIX.len() + token::LENGTH)
            .any(|window| str::from_utf8(window).is_ok_and(is_reserved));
        let mut digit_runs = name.split(|byte| !byte.is_ascii_hexdigit());
        let has_our_token = digit_runs.any(|run| {
            let ends = [run.first_chunk::<{ token::LENGTH }>(), run.last_chunk()];
            ends.into_iter().flatten().any(|token| self.shared.tokens.is_ours(token))
        });
        let is_held = self.shared.holder(node).is_some_and(|holder| holder != self.id);
        if has_reply_address || has_our_token || is_held { Err(taken()) } else { Ok(()) }
    }
}

pub(super) fn taken() -> Fault {
    let what = "this is another client's reply address; attach a dynamic receiver to get one";
    Fault::new(Condition::ResourceLocked, what)
}

pub(in crate::switch) fn no_such_reply_address() -> Fault {
    Fault::new(Condition::NotFound, "nobody receives at this reply address: its requester has gone")
}
