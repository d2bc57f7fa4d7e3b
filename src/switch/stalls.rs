//! Cutting whoever takes nothing, and holds up others for too long.

use std::time::Instant;

use super::fault::Fault;
use super::link::{Duty, Link, LinkId};
use super::pressure::{Backlog, TRIFLE};
use super::session::SessionId;
use super::{Circuit, LegId};
use crate::policy::Limit;
use crate::wire::performative::Role;

/// Something that has taken nothing for too long.
#[derive(Clone, Copy)]
enum Stuck {
    Leg(LegId),
    Session(SessionId),
    /// It gives no credit for the replies that have come.
    Inbox(LinkId),
}

impl Circuit {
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
        if let Some(leg) = self.find_deadlocked() {
            self.abandon_leg(leg, fault);
        }
    }

    /// A leg that waits for one which is not read either, or for itself. Nothing that they say
    /// could end that, and not even their silence would be noticed. The client is cut last.
    fn find_deadlocked(&self) -> Option<LegId> {
        let awaited_by = |leg: LegId| {
            let connection = self.legs.get(leg)?;
            let (Backlog::Output(awaited) | Backlog::Parked(awaited)) = connection.paused_for?;
            let patience = 2 * self.settings.limits.stall_timeout;
            (self.now >= connection.paused_since + patience).then_some(awaited)
        };
        self.legs.keys().find_map(|leg| {
            let awaited = awaited_by(leg).filter(|&awaited| awaited_by(awaited).is_some())?;
            Some(if awaited == self.client { leg } else { awaited })
        })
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
                && (self.is_short_of_memory() || links.iter().any(|link| has_other_work(link)))
        };
        held_up.any(is_wronged) || unread.any(is_wronged)
    }
}
