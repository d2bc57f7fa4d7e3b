//! A client connection together with the upstream connections opened for it.
//!
//! Bytes and the time go in; bytes, actions and the next deadline come out.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use slotmap::SlotMap;

use super::connection::{Connection, Greeting, Side};
use super::link::{Link, LinkId};
use super::pace::Pace;
use super::pressure::Pressure;
use super::reply::Replies;
use super::session::{Session, SessionId};
use super::timers::Timers;
use super::{
    Action, Announcement, CircuitId, Client, Event, Guest, Home, LegId, Reason, Settings, Shared,
    Site, Traffic,
};
use crate::policy::Identity;

/// A link's session, and a session's leg, always exist. Any other id may have gone stale.
pub struct Circuit {
    pub(super) id: CircuitId,
    pub(super) identity: Identity,
    /// `Home::Hostname` is decided when the client's open comes.
    pub(super) home: Home,
    pub(super) announcement: Option<Arc<Announcement>>,
    /// Set if the client's leg is a pipe to this site's trunk.
    pub(super) site: Option<Arc<Site>>,
    /// The frame of the client's open, if that claimed scopes.
    pub(super) dial_in: Option<Box<[u8]>>,
    pub(super) settings: Arc<Settings>,
    pub(super) shared: Arc<Shared>,
    pub(super) now: Instant,

    pub(super) client: LegId,
    pub(super) greeting: Greeting,
    pub(super) legs: SlotMap<LegId, Connection>,
    pub(super) sessions: SlotMap<SessionId, Session>,
    pub(super) links: SlotMap<LinkId, Link>,
    pub(super) replies: Replies,

    pub(super) chores: Chores,
    pub(super) actions: VecDeque<Action>,
    pub(super) timers: Timers,
    pub(super) pressure: Pressure,
    pub(super) attach_pace: Pace,
    /// Deliveries that have arrived and are not yet settled.
    pub(super) unsettled: usize,
    pub(super) total: Traffic,
    /// The traffic of legs that have gone since the driver last asked, by upstream.
    pub(super) departed: Vec<(Option<Arc<str>>, Traffic)>,
    pub(super) draining: bool,
    /// Why the client's connection ended, if not by a plain close.
    pub(super) ending: Option<Box<Reason>>,
}

/// Work that waits for the end of a batch of input, so that it is done once and in a safe state.
#[derive(Default)]
pub(super) struct Chores {
    /// Links with held frames or with credit to give, and links that are finished.
    pub links: Vec<LinkId>,
    /// Sessions with a window to reopen, or that are ending.
    pub sessions: Vec<SessionId>,
    /// Some link or session was removed, which may let others go on.
    pub again: bool,
}

impl Circuit {
    /// Starts after SASL and the protocol headers: the first bytes each way are an open.
    pub fn new(
        id: CircuitId,
        client: Client,
        settings: Arc<Settings>,
        shared: Arc<Shared>,
        now: Instant,
    ) -> Self {
        let mut circuit = Self {
            id,
            identity: client.identity,
            home: client.home,
            announcement: None,
            site: None,
            dial_in: None,
            settings,
            shared,
            now,
            client: LegId::default(),
            greeting: Greeting::default(),
            // Most circuits are one client, one upstream and one link.
            legs: SlotMap::with_capacity_and_key(2),
            sessions: SlotMap::with_capacity_and_key(2),
            links: SlotMap::with_capacity_and_key(2),
            replies: Replies::default(),
            chores: Chores::default(),
            actions: VecDeque::new(),
            timers: Timers::default(),
            pressure: Pressure::default(),
            attach_pace: Pace::default(),
            unsettled: 0,
            total: Traffic::default(),
            departed: Vec::new(),
            draining: false,
            ending: None,
        };
        circuit.client = circuit.add_leg(Side::Client);
        circuit
    }

    pub fn announcing(mut self, announcement: Option<Arc<Announcement>>) -> Self {
        self.announcement = announcement;
        self
    }

    /// For a client that a trunk has asked to admit.
    pub fn for_guest(
        id: CircuitId,
        guest: Guest,
        settings: Arc<Settings>,
        shared: Arc<Shared>,
        now: Instant,
    ) -> Self {
        let mut circuit = Self::new(id, guest.client, settings, shared, now);
        circuit.legs[circuit.client].share_with(&guest.site);
        circuit.site = Some(guest.site);
        circuit
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn client_leg(&self) -> LegId {
        self.client
    }

    /// Call it until it gives `None` after every other call that takes the time.
    pub fn poll_action(&mut self) -> Option<Action> {
        let action = self.actions.pop_front();
        if action.is_none() {
            self.actions = VecDeque::new();
        }
        action
    }

    /// A dial succeeded. `hostname` goes into our open.
    pub fn connected(&mut self, leg: LegId, hostname: Option<&str>, now: Instant) {
        self.at(now, |circuit| circuit.open_upstream(leg, hostname));
    }

    /// The far end of another circuit's dial of this one. `None` if there is no room for it.
    pub fn accept_pipe(&mut self, now: Instant) -> Option<LegId> {
        self.now = now;
        self.check_room_for_leg().ok().map(|()| self.add_leg(Side::Visitor))
    }

    /// A dial failed, or the stream ended. `why` may be shown to the client.
    pub fn lost(&mut self, leg: LegId, why: &str, now: Instant) {
        self.at(now, |circuit| circuit.on_lost(leg, why));
    }

    /// False while the leg must not be read.
    pub fn wants_input(&self, leg: LegId) -> bool {
        self.legs.get(leg).is_some_and(Connection::wants_input)
    }

    /// Takes all of `bytes`, which may start and end anywhere in a frame.
    pub fn receive(&mut self, leg: LegId, bytes: &[u8], now: Instant) {
        self.at(now, |circuit| circuit.on_bytes(leg, bytes));
    }

    pub fn output(&self, leg: LegId) -> &[u8] {
        self.legs.get(leg).map_or(&[], |connection| connection.output.pending())
    }

    /// The first `count` bytes of the output have left. This may make output on any leg.
    pub fn written(&mut self, leg: LegId, count: usize, now: Instant) {
        self.at(now, |circuit| {
            if let Some(connection) = circuit.legs.get_mut(leg).filter(|_| count > 0) {
                connection.output.advance(count);
                connection.last_write = now;
            }
        });
    }

    /// When `tick` must be called. It may be earlier than anything that is due.
    pub fn deadline(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub fn tick(&mut self, now: Instant) {
        self.at(now, Self::run_timers);
    }

    /// Every leg has been hung up.
    pub fn is_finished(&self) -> bool {
        self.legs.is_empty() && self.actions.is_empty()
    }

    /// Every input goes through here, so that no chore is ever left undone.
    pub(super) fn at(&mut self, now: Instant, work: impl FnOnce(&mut Self)) {
        self.now = now;
        if self.legs.is_empty() {
            return;
        }
        self.replies.follow_routes(self.shared.routes_epoch());
        work(self);
        self.do_chores();
        if self.legs.is_empty() {
            let reason = self.ending.take().map(|reason| *reason);
            self.report(Event::Closed { reason, total: self.total });
        }
    }

    fn do_chores(&mut self) {
        loop {
            self.chores.again = false;
            self.tend_links();
            self.tend_sessions();
            self.close_if_drained();
            self.tend_legs();
            if !self.chores.again {
                break self.weigh();
            }
        }
    }
}

/// A circuit's task may be dropped at any moment, and must leave nothing in what is shared.
impl Drop for Circuit {
    fn drop(&mut self) {
        self.pressure.forget(&self.shared);
        for address in self.replies.held_addresses() {
            self.shared.release(address, self.id);
        }
    }
}
