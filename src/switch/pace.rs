//! A rate with a burst, kept as the time at which the work done so far would be paid off.

use std::time::{Duration, Instant};

#[derive(Debug, Default)]
pub(super) struct Pace {
    paid_off: Option<Instant>,
}

impl Pace {
    pub fn count(&mut self, rate: usize, now: Instant) {
        self.paid_off = Some(self.paid_off.map_or(now, |at| at.max(now)) + interval(rate));
    }

    /// When one more may happen, if not now.
    pub fn next_allowed(&self, rate: usize, burst: usize, now: Instant) -> Option<Instant> {
        let debt = self.paid_off?.saturating_duration_since(now);
        let wait = debt.saturating_sub(interval(rate).mul_f64(burst.saturating_sub(1) as f64));
        (!wait.is_zero()).then(|| now + wait)
    }
}

fn interval(rate: usize) -> Duration {
    Duration::from_secs_f64(1.0 / rate.max(1) as f64)
}
