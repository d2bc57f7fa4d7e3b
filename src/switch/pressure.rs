//! Back-pressure in bytes.
//!
//! A session whose frames pile up gets no new window, which holds up that session alone. A peer
//! that still overfills the circuit is not read. Whoever holds others up for too long is cut.

use std::time::Instant;

use super::fault::Fault;
use super::link::{Duty, Link, LinkId};
use super::session::SessionId;
use super::{Circuit, Event, LegId, Shared};
use crate::policy::Limit;
use crate::wire::performative::Role;

/// A backlog this small never stops its source, so that a full circuit still serves quick peers.
const TRIFLE: usize = 64 * 1024;
/// More would only make a queue in the gateway, and no stream faster.
const LARGEST_SESSION_BUDGET: usize = 4 * 1024 * 1024;
/// The shared total moves in these steps, so that small batches do not touch it.
const GRAIN: usize = 4096;

#[derive(Default)]
pub(super) struct Pressure {
    /// Kept for links: their names, attaches, and the heads of unfinished messages.
    pub retained: usize,
    /// All that the circuit holds, as of the last batch.
    pub buffered: usize,
    in_shared_total: usize,
}

impl Pressure {
    pub fn publish(&mut self, buffered: usize, shared: &Shared) {
        self.buffered = buffered;
        let rounded = buffered / GRAIN * GRAIN;
        if rounded != self.in_shared_total {
            shared.rebuffer(std::mem::replace(&mut self.in_shared_total, rounded), rounded);
        }
    }

    pub fn forget(&mut self, shared: &Shared) {
        shared.rebuffer(std::mem::take(&mut self.in_shared_total), 0);
    }
}

/// Where bytes wait for a leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Backlog {
    /// For the socket.
    Output(LegId),
    /// For a window, credit or an answer.
    Parked(LegId),
}

/// Something that has taken nothing for too long.
#[derive(Clone, Copy)]
enum Stuck {
    Leg(LegId),
    Session(SessionId),
    /// It gives no credit for the replies that have come.
    Inbox(LinkId),
}

impl Circuit {
    /// How much one session may have waiting before its window stays shut.
    pub(super) fn session_budget(&self) -> usize {
        (self.settings.limits.buffered_bytes / 4).min(LARGEST_SESSION_BUDGET)
    }

    /// What a session's first window may bring. A client that sends a burst and closes at once
    /// drops whatever did not fit that window, so it gets as much as the circuit can spare.
    pub(super) fn first_window_budget(&self, leg: LegId) -> usize {
        match leg == self.client {
            true => self.settings.limits.buffered_bytes / 3 * 2,
            false => self.session_budget(),
        }
    }

    /// Whether `bytes` more may be kept for a link.
    pub(super) fn check_room_to_retain(&self, bytes: usize) -> Result<(), Fault> {
        let retained = self.pressure.retained + bytes;
        match self.exceeded_limit(retained).filter(|_| retained > TRIFLE) {
            Some(limit) => Err(Fault::limit(limit, "too many bytes are held for links")),
            None => Ok(()),
        }
    }

    fn exceeded_limit(&self, buffered: usize) -> Option<Limit> {
        let limits = &self.settings.limits;
        if buffered > limits.buffered_bytes {
            Some(Limit::BufferedBytes)
        } else {
            (self.shared.buffered() > limits.total_buffered_bytes)
                .then_some(Limit::TotalBufferedBytes)
        }
    }

    pub(super) fn mark_backlogs(&mut self) {
        for connection in self.legs.values_mut() {
            connection.marks = (connection.output.len(), connection.parked_bytes);
        }
    }

    /// Stops reading `source` if its last batch added to a backlog of a circuit that is full.
    pub(super) fn pause_if_overfilling(&mut self, source: LegId) {
        let grown = self.legs.iter().find_map(|(leg, connection)| {
            let (output, parked) = connection.marks;
            if connection.output.len() > output.max(TRIFLE) {
                Some(Backlog::Output(leg))
            } else {
                (connection.parked_bytes > parked.max(TRIFLE)).then_some(Backlog::Parked(leg))
            }
        });
        let Some(backlog) = grown else { return };
        let Some(limit) = self.exceeded_limit(self.count_buffered()) else { return };
        if let Some(connection) = self.legs.get_mut(source) {
            connection.paused_for = Some(backlog);
            self.watch_for_stalls();
            self.report(Event::LimitReached(limit));
        }
    }

    /// Brings the totals up to date, and reads again the legs whose backlog has gone.
    pub(super) fn weigh(&mut self) {
        self.pressure.publish(self.count_buffered(), &self.shared);
        while let Some(leg) = self.leg_to_resume() {
            let connection = &mut self.legs[leg];
            connection.paused_for = None;
            connection.last_read = self.now;
        }
    }

    fn leg_to_resume(&self) -> Option<LegId> {
        self.legs.iter().find_map(|(leg, connection)| {
            let waiting = match connection.paused_for? {
                Backlog::Output(leg) => self.legs.get(leg).map(|full| full.output.len()),
                Backlog::Parked(leg) => self.legs.get(leg).map(|full| full.parked_bytes),
            };
            let is_full = self.exceeded_limit(self.pressure.buffered).is_some();
            (!is_full || waiting.unwrap_or(0) <= TRIFLE).then_some(leg)
        })
    }

    fn count_buffered(&self) -> usize {
        self.pressure.retained + self.legs.values().map(|leg| leg.buffered()).sum::<usize>()
    }

    pub(super) fn watch_for_stalls(&mut self) {
        self.timers.sweep.set(self.now + self.settings.limits.stall_timeout / 4);
    }

    /// A peer may take nothing for as long as it likes, as on a direct connection, while only its
    /// own traffic waits.
    pub(super) fn cut_stalls(&mut self) {
        let is_paused = self.legs.values().any(|connection| connection.paused_for.is_some());
        if !is_paused && !self.sessions.values().any(|session| session.window.is_withheld()) {
            return;
        }
        self.watch_for_stalls();
        let fault =
            Fault::limit(Limit::StallTimeout, "a peer took nothing and held up other links");
        for stuck in self.find_stuck() {
            match stuck {
                _ if !self.holds_up_others(stuck) => {}
                Stuck::Leg(leg) => self.abandon_leg(leg, fault.clone()),
                Stuck::Session(session) => self.abort_session(session, fault.clone()),
                Stuck::Inbox(link) => self.fail_link(link, fault.clone()),
            }
        }
    }

    fn find_stuck(&self) -> Vec<Stuck> {
        let is_stale = |since: Instant| self.now >= since + self.settings.limits.stall_timeout;
        let legs = self.legs.iter().filter(|(_, connection)| {
            connection.output.len() > TRIFLE && is_stale(connection.last_write)
        });
        let sessions = self
            .sessions
            .iter()
            .filter(|(_, session)| !session.queue.is_empty() && is_stale(session.last_progress));
        let legs = legs.map(|(leg, _)| Stuck::Leg(leg));
        let inboxes = self.links.iter().filter(|(_, link)| {
            matches!(link.duty, Duty::Inbox(_))
                && link.credit.left == 0
                && link.hold.front().is_some_and(|parked| is_stale(parked.since))
        });
        let sessions = sessions.map(|(session, _)| Stuck::Session(session));
        legs.chain(sessions).chain(inboxes.map(|(link, _)| Stuck::Inbox(link))).collect()
    }

    fn holds_up_others(&self, stuck: Stuck) -> bool {
        let is_stuck = |link: &Link| match stuck {
            Stuck::Leg(leg) => self.sessions[link.session].leg == leg,
            Stuck::Session(session) => link.session == session,
            Stuck::Inbox(id) => self.links.get(id).is_some_and(|inbox| std::ptr::eq(inbox, link)),
        };
        let leads_there = |link: &Link| {
            link.duty.counterparts().filter_map(|other| self.links.get(other)).any(is_stuck)
        };
        let has_other_work =
            |link: &Link| matches!(link.duty, Duty::Relay(_)) || !leads_there(link);
        let is_short_of_memory = self.shared.buffered() > self.settings.limits.total_buffered_bytes;
        let shut_sessions =
            self.sessions.iter().filter(|(_, session)| session.window.is_withheld());
        let mut held_up = shut_sessions.map(|(session, _)| {
            self.links_of(session).filter(|link| link.role == Role::Receiver).collect::<Vec<_>>()
        });
        let paused_legs = self.legs.values().filter(|connection| connection.paused_for.is_some());
        let mut unread = paused_legs.map(|connection| {
            connection.sessions.values().flat_map(|session| self.links_of(session)).collect()
        });
        let is_wronged = |links: Vec<&Link>| {
            links.iter().any(|link| leads_there(link))
                && (is_short_of_memory || links.iter().any(|link| has_other_work(link)))
        };
        held_up.any(is_wronged) || unread.any(is_wronged)
    }
}
