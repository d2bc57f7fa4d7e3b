//! Links. Each is one end of a link on one leg; its duty says what it is joined to.

mod attach;
mod credit;
mod detach;
mod offer;
mod permit;
mod splice;
mod tending;
mod terms;

use std::collections::VecDeque;
use std::time::Instant;

pub(super) use credit::Credit;
pub(super) use permit::{Basis, Permit};
pub(super) use terms::Terms;

use super::delivery::{Inflow, Parked, Records};
use super::fault::Fault;
use super::relay::{Branch, Relay};
use super::reply::{Feed, Inbox};
use super::session::SessionId;
use super::{Circuit, Condition, LegId};
use crate::policy::Limit;
use crate::wire::performative::{Attach, Role};
use crate::wire::{DeliveryId, Handle, Value};

slotmap::new_key_type! {
    pub(super) struct LinkId;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// The peer's attach waits for our answer.
    Asked,
    /// Our attach waits to be sent.
    Waiting,
    /// Our attach waits for the peer's answer.
    Offered,
    /// The answer had no terminus, and a detach will follow.
    Refused,
    Attached,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum OurDetach {
    None,
    Parked,
    Sent,
}

#[derive(Default)]
pub(super) enum Duty {
    /// What it was joined to has gone.
    #[default]
    None,
    /// Everything crosses to and from this link on another leg.
    Spliced(LinkId),
    /// We receive, and route each message by its `to`.
    Relay(Box<Relay>),
    /// We send a relay's messages to one destination.
    Branch(Box<Branch>),
    /// We send the client its replies.
    Inbox(Box<Inbox>),
    /// We receive replies for an inbox.
    Feed(Box<Feed>),
}

impl Duty {
    /// The links to which this one's messages go.
    pub fn counterparts(&self) -> impl Iterator<Item = LinkId> {
        let (one, many) = match self {
            Self::Spliced(twin) => (Some(*twin), None),
            Self::Feed(feed) => (Some(feed.inbox), None),
            Self::Relay(relay) => (None, Some(relay.branches())),
            _ => (None, None),
        };
        one.into_iter().chain(many.into_iter().flatten())
    }
}

pub(super) struct Link {
    pub session: SessionId,
    pub leg: LegId,
    pub handle: Handle,
    /// Ours.
    pub role: Role,
    /// As it is on this leg.
    pub name: Box<str>,
    pub phase: Phase,
    pub our_detach: OurDetach,
    /// The `closed` flag of the peer's detach.
    pub peer_detach: Option<bool>,
    pub deadline: Option<Instant>,
    in_chores: bool,

    pub duty: Duty,
    pub terms: Terms,
    /// The peer's attach, for as long as it may be needed.
    pub attach: Box<[u8]>,
    /// On the links that the rules have judged.
    pub permit: Option<Box<Permit>>,
    /// The reply address that lives as long as this link does.
    pub owned_address: Option<Box<str>>,
    /// The bytes that count as retained for it.
    pub weight: usize,

    pub credit: Credit,
    /// The delivery that is arriving.
    pub inflow: Inflow,
    /// The id of the last delivery that we began to send.
    pub outflow: DeliveryId,
    /// Some frame has said that it is settled, which no later one may deny (2.7.5).
    pub is_outflow_settled: bool,
    /// Frames for this link that may not go yet.
    pub hold: VecDeque<Parked>,
    /// Frames for this link in its hold or in its session's queue.
    pub parked_frames: usize,
    pub unsettled: usize,
    pub records: Records,
    pub messages: u64,
    pub bytes: u64,
}

impl Link {
    /// Neither end has detached it.
    #[inline]
    pub fn is_live(&self) -> bool {
        self.our_detach == OurDetach::None && self.peer_detach.is_none()
    }

    pub fn is_unanswered(&self) -> bool {
        matches!(self.phase, Phase::Waiting | Phase::Offered)
    }

    /// The attach that the peer asked with.
    pub fn asked(&self) -> Option<Attach<'_>> {
        Attach::read(Value::from_encoded(&self.attach)).ok()
    }
}

impl Circuit {
    #[inline]
    pub(super) fn link_at(&self, session: SessionId, handle: Handle) -> Result<LinkId, Fault> {
        self.sessions[session].peer_handles.get(handle.0).ok_or_else(|| {
            Fault::new(Condition::UnattachedHandle, format!("handle {} is not attached", handle.0))
        })
    }

    /// `attach` is the one that begins the link, whichever end sends it.
    fn add_link(
        &mut self,
        session: SessionId,
        attach: &Attach,
        role: Role,
        phase: Phase,
    ) -> LinkId {
        let leg = self.sessions[session].leg;
        self.legs[leg].link_count += 1;
        let id = self.links.insert_with_key(|id| Link {
            session,
            leg,
            handle: Handle(self.sessions[session].links.assign(id)),
            role,
            name: attach.name.into(),
            phase,
            our_detach: OurDetach::None,
            peer_detach: None,
            deadline: None,
            in_chores: false,
            duty: Duty::None,
            terms: Terms::of(attach),
            attach: Box::default(),
            permit: None,
            owned_address: None,
            weight: 0,
            credit: Credit::starting_at(attach.initial_delivery_count),
            inflow: Inflow::Idle,
            outflow: DeliveryId::default(),
            is_outflow_settled: false,
            hold: VecDeque::new(),
            parked_frames: 0,
            unsettled: 0,
            records: Records::default(),
            messages: 0,
            bytes: 0,
        });
        self.retain(id, attach.name.len());
        id
    }

    fn check_room_for_link(&self, leg: LegId, bytes: usize) -> Result<(), Fault> {
        if self.legs[leg].link_count >= self.settings.limits.links {
            return Err(Fault::limit(Limit::Links, "the connection has too many links"));
        }
        self.check_room_in_tables()?;
        self.check_room_to_retain(bytes)
    }

    pub(super) fn retain(&mut self, id: LinkId, bytes: usize) {
        self.links[id].weight += bytes;
        self.pressure.retained += bytes;
    }

    pub(super) fn let_go(&mut self, id: LinkId, bytes: usize) {
        self.links[id].weight -= bytes;
        self.pressure.retained -= bytes;
    }
}
