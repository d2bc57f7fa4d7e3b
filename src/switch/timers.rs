//! Deadlines. Each lives in the thing that waits; only the earliest is remembered here.

use std::time::{Duration, Instant};

use super::Circuit;

/// Looking at every link is not done more often than this.
const SWEEP_SPACING: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Timers {
    /// Heartbeats and the like: few, frequent and exact.
    pub legs: Alarm,
    /// Sessions, links and remembered requests: possibly many.
    pub sweep: Alarm,
}

#[derive(Default)]
pub(super) struct Alarm(Option<Instant>);

impl Alarm {
    /// Returns `at`, for the caller to keep.
    pub fn set(&mut self, at: Instant) -> Instant {
        self.0 = Some(self.0.map_or(at, |earlier| earlier.min(at)));
        at
    }

    /// Whether `at` has come. If not, the alarm is set for it.
    pub fn is_due(&mut self, at: impl Into<Option<Instant>>, now: Instant) -> bool {
        let Some(at) = at.into() else { return false };
        if at > now {
            self.set(at);
        }
        at <= now
    }

    pub fn next(&self) -> Option<Instant> {
        self.0
    }

    pub fn take_if_due(&mut self, now: Instant) -> bool {
        self.0.take_if(|at| *at <= now).is_some()
    }
}

impl Timers {
    pub fn next(&self) -> Option<Instant> {
        self.legs.0.into_iter().chain(self.sweep.0).min()
    }
}

impl Circuit {
    pub(super) fn run_timers(&mut self) {
        let now = self.now;
        if self.timers.legs.take_if_due(now) {
            for leg in self.legs.keys().collect::<Vec<_>>() {
                self.check_leg_deadlines(leg);
            }
        }
        if self.timers.sweep.take_if_due(now) {
            self.sweep();
            self.timers.sweep.0 = self.timers.sweep.0.map(|at| at.max(now + SWEEP_SPACING));
        }
    }

    fn sweep(&mut self) {
        for link in self.links.keys().collect::<Vec<_>>() {
            self.check_link_deadlines(link);
        }
        for session in self.sessions.keys().collect::<Vec<_>>() {
            self.check_session_deadline(session);
        }
        self.cut_stalls();
        self.replies.handed.expire(self.now, &mut self.timers.sweep);
    }

    /// The deadline for an answer that is asked for now.
    pub(super) fn answer_deadline(&mut self) -> Instant {
        self.timers.sweep.set(self.now + self.settings.limits.answer_timeout)
    }
}
