//! Back-pressure in bytes.
//!
//! A session whose frames pile up gets no new window, which holds up that session alone. A peer
//! that still overfills the circuit is not read.
//! Not reading cannot stop a crowd that each add a little, so the total also has a hard ceiling.

use super::fault::Fault;
use super::link::Link;
use super::session::Session;
use super::{Circuit, Event, LegId, Shared};
use crate::policy::Limit;

/// A backlog this small never stops its source, so that a full circuit still serves quick peers.
pub(super) const TRIFLE: usize = 64 * 1024;
/// More would only make a queue in the gateway, and no stream faster.
const LARGEST_SESSION_BUDGET: usize = 4 * 1024 * 1024;
/// The shared total moves in these steps, so that small batches do not touch it.
const GRAIN: usize = 4096;
/// The ceiling leaves at least this much room above the total, for reads that are under way.
const LEAST_HEADROOM: usize = 16 << 20;
/// About what a link's permit and duty take, and a delivery's entries in two tables.
const BEHIND_A_LINK: usize = 512;
const PER_DELIVERY: usize = 96;

#[derive(Default)]
pub(super) struct Pressure {
    /// Kept for links: their names, attaches, and the heads of unfinished messages.
    pub retained: usize,
    /// All that the circuit holds, as of the last batch.
    pub buffered: usize,
    in_shared_total: usize,
}

impl Pressure {
    pub fn publish(&mut self, buffered: usize, tables: usize, shared: &Shared) {
        self.buffered = buffered;
        let rounded = share_of_total(buffered, tables);
        if rounded != self.in_shared_total {
            shared.rebuffer(std::mem::replace(&mut self.in_shared_total, rounded), rounded);
        }
    }

    pub fn forget(&mut self, shared: &Shared) {
        shared.rebuffer(std::mem::take(&mut self.in_shared_total), 0);
    }
}

/// Small tables are a part of what any connection costs, which the limit on connections bounds.
fn share_of_total(buffered: usize, tables: usize) -> usize {
    (buffered + tables.saturating_sub(TRIFLE)) / GRAIN * GRAIN
}

/// Where bytes wait for a leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Backlog {
    /// For the socket.
    Output(LegId),
    /// For a window, credit or an answer.
    Parked(LegId),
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

    pub(super) fn check_room_in_tables(&self) -> Result<(), Fault> {
        match self.is_short_of_memory() && self.count_tables() > TRIFLE {
            true => Err(short_of_memory()),
            false => Ok(()),
        }
    }

    pub(super) fn is_short_of_memory(&self) -> bool {
        self.shared.buffered() > self.settings.limits.total_buffered_bytes
    }

    fn exceeded_limit(&self, buffered: usize) -> Option<Limit> {
        if buffered > self.settings.limits.buffered_bytes {
            Some(Limit::BufferedBytes)
        } else {
            self.is_short_of_memory().then_some(Limit::TotalBufferedBytes)
        }
    }

    /// The limit for which a source that adds to a backlog of `waiting` bytes must not be read.
    ///
    /// A large backlog is stopped early. The flow that frees it may come behind transfers that go
    /// the other way, so room is kept for a session's backlog, its window, and some to spare.
    fn limit_on_backlog(&self, waiting: usize, buffered: usize) -> Option<Limit> {
        let reserve = (3 * self.session_budget()).min(self.settings.limits.buffered_bytes / 4);
        let kept_free = if waiting > reserve { reserve } else { 0 };
        self.exceeded_limit(buffered + kept_free).filter(|_| waiting > TRIFLE)
    }

    fn bytes_in(&self, backlog: Backlog) -> usize {
        match backlog {
            Backlog::Output(leg) => self.legs.get(leg).map_or(0, |full| full.output.len()),
            Backlog::Parked(leg) => self.legs.get(leg).map_or(0, |full| full.parked_bytes),
        }
    }

    pub(super) fn mark_backlogs(&mut self) {
        for connection in self.legs.values_mut() {
            connection.marks = (connection.output.len(), connection.parked_bytes);
        }
    }

    /// Stops reading `source` if its last batch added to a backlog of a circuit that is full.
    pub(super) fn pause_if_overfilling(&mut self, source: LegId) {
        let grown = self.legs.iter().flat_map(|(leg, connection)| {
            let (output, parked) = connection.marks;
            [
                (connection.output.len() > output.max(TRIFLE)).then_some(Backlog::Output(leg)),
                (connection.parked_bytes > parked.max(TRIFLE)).then_some(Backlog::Parked(leg)),
            ]
        });
        let Some(backlog) = grown.flatten().max_by_key(|&it| self.bytes_in(it)) else { return };
        let Some(limit) = self.limit_on_backlog(self.bytes_in(backlog), self.count_buffered())
        else {
            return;
        };
        if let Some(connection) = self.legs.get_mut(source) {
            if connection.paused_for.replace(backlog).is_none() {
                connection.paused_since = self.now;
            }
            self.watch_for_stalls();
            self.report(Event::LimitReached(limit));
        }
    }

    /// At the ceiling, a circuit that has grown beyond a trifle is ended, and lets go of it at once.
    pub(super) fn shed_at_ceiling(&mut self) {
        let total = self.settings.limits.total_buffered_bytes;
        if self.shared.buffered() <= total.saturating_add(total.max(LEAST_HEADROOM)) {
            return;
        }
        let (buffered, tables) = (self.count_buffered(), self.count_tables());
        let has_grown = share_of_total(buffered, tables) > self.pressure.in_shared_total;
        if !has_grown || buffered + tables <= TRIFLE {
            return;
        }
        for leg in self.legs.keys().collect::<Vec<_>>() {
            let connection = &self.legs[leg];
            if leg == self.client && connection.output.len() <= TRIFLE {
                self.abort_leg(leg, short_of_memory());
            } else if connection.buffered() > 0 {
                self.abandon_leg(leg, short_of_memory());
            }
        }
    }

    /// Brings the totals up to date, and reads again the legs whose backlog has gone.
    pub(super) fn weigh(&mut self) {
        self.pressure.publish(self.count_buffered(), self.count_tables(), &self.shared);
        while let Some(leg) = self.leg_to_resume() {
            let connection = &mut self.legs[leg];
            connection.paused_for = None;
            connection.last_read = self.now;
        }
    }

    fn leg_to_resume(&self) -> Option<LegId> {
        self.legs.iter().find_map(|(leg, connection)| {
            let waiting = self.bytes_in(connection.paused_for?);
            self.limit_on_backlog(waiting, self.pressure.buffered).is_none().then_some(leg)
        })
    }

    fn count_buffered(&self) -> usize {
        self.pressure.retained + self.legs.values().map(|leg| leg.buffered()).sum::<usize>()
    }

    /// Each has a limit for one connection, but only the total bounds them for a crowd.
    fn count_tables(&self) -> usize {
        if self.legs.is_empty() {
            return 0;
        }
        self.sessions.capacity() * size_of::<Session>()
            + self.links.capacity() * size_of::<Link>()
            + self.links.len() * BEHIND_A_LINK
            + self.unsettled * PER_DELIVERY
    }
}

fn short_of_memory() -> Fault {
    Fault::limit(Limit::TotalBufferedBytes, "the gateway is short of memory")
}
