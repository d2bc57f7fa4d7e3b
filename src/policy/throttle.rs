//! Slows an address that keeps failing to log in.
//!
//! The pause comes before a password is checked, so that neither hanging up early nor guessing on
//! many connections at once gains anything. A right password starts no pause and clears none.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::Origin;

const FREE_FAILURES: u32 = 5;
const FIRST_PAUSE: Duration = Duration::from_millis(125);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// Failures this far apart are not counted together.
const MEMORY: Duration = Duration::from_secs(300);
const GENERATION_SIZE: usize = 16_384;

/// Two generations bound the memory: when the newer is full, the older is forgotten.
#[derive(Default)]
pub struct Throttle {
    newer: HashMap<Origin, Failures>,
    older: HashMap<Origin, Failures>,
}

#[derive(Clone, Copy)]
struct Failures {
    count: u32,
    last: Instant,
}

impl Throttle {
    /// When the next login from `origin` may be checked, if not now.
    pub fn paused_until(&self, origin: Origin, now: Instant) -> Option<Instant> {
        let failures = self.recent(origin, now)?;
        let doublings = failures.count.checked_sub(FREE_FAILURES)?;
        let pause = FIRST_PAUSE.saturating_mul(2u32.saturating_pow(doublings)).min(LONGEST_PAUSE);
        Some(failures.last + pause).filter(|&until| until > now)
    }

    pub fn failed(&mut self, origin: Origin, now: Instant) {
        let count = self.recent(origin, now).map_or(0, |failures| failures.count);
        if self.newer.len() >= GENERATION_SIZE {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.insert(origin, Failures { count: count.saturating_add(1), last: now });
    }

    fn recent(&self, origin: Origin, now: Instant) -> Option<Failures> {
        let failures = self.newer.get(&origin).or_else(|| self.older.get(&origin))?;
        Some(*failures).filter(|failures| now < failures.last + MEMORY)
    }
}

#[cfg(test)]
mod tests {
    use std::net::{IpAddr, Ipv4Addr};

    use super::super::origin::origin;
    use super::*;

    #[test]
    fn pauses_grow_to_a_ceiling_for_the_failing_address_alone() {
        let (mut throttle, guesser, now) =
            (Throttle::default(), origin("192.0.2.1"), Instant::now());
        let mut pause = || {
            throttle.failed(guesser, now);
            throttle.paused_until(guesser, now).map_or(0, |until| (until - now).as_millis())
        };
        let pauses: Vec<_> = (0..100).map(|_| pause()).collect();
        assert_eq!(pauses[..10], [0, 0, 0, 0, 125, 250, 500, 1000, 2000, 2000]);
        assert_eq!(pauses[99], 2000);
        assert_eq!(throttle.paused_until(origin("192.0.2.2"), now), None);
        assert_eq!(throttle.paused_until(guesser, now + LONGEST_PAUSE), None);

        throttle.failed(guesser, now + MEMORY);
        assert_eq!(throttle.paused_until(guesser, now + MEMORY), None);
    }

    #[test]
    fn many_addresses_take_bounded_memory_and_hide_no_guesser() {
        let (mut throttle, guesser, now) =
            (Throttle::default(), origin("192.0.2.1"), Instant::now());
        for address in 0..3 * GENERATION_SIZE as u32 {
            throttle.failed(IpAddr::from(Ipv4Addr::from_bits(address)).into(), now);
            if address % 8_000 == 0 {
                throttle.failed(guesser, now);
            }
        }
        assert!(throttle.newer.len() + throttle.older.len() <= 2 * GENERATION_SIZE);
        assert!(throttle.paused_until(guesser, now).is_some());
    }
}
