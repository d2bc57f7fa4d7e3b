//! The little that circuits share: who holds which reply address, and the process-wide limits.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::CircuitId;
use super::pace::Pace;
use super::reply::Tokens;

#[derive(Debug)]
pub struct Shared {
    pub(super) tokens: Tokens,
    holders: Mutex<HashMap<Box<str>, CircuitId>>,
    /// By user, so the configuration bounds it.
    message_paces: Mutex<HashMap<Arc<str>, Pace>>,
    buffered: AtomicUsize,
    refusing: AtomicBool,
}

impl Shared {
    /// `secret` must be random: reply addresses are unguessable only as long as it is.
    pub fn new(secret: [u8; 32]) -> Self {
        Self {
            tokens: Tokens::new(secret),
            holders: Mutex::default(),
            message_paces: Mutex::default(),
            buffered: AtomicUsize::new(0),
            refusing: AtomicBool::new(false),
        }
    }

    /// While set, work that would need an audit record is refused.
    pub fn set_refusing(&self, refusing: bool) {
        self.refusing.store(refusing, Relaxed);
    }

    pub(super) fn is_refusing(&self) -> bool {
        self.refusing.load(Relaxed)
    }

    /// False if the address already has a holder.
    pub(super) fn hold(&self, address: &str, circuit: CircuitId) -> bool {
        match lock(&self.holders).entry(address.into()) {
            Entry::Occupied(_) => false,
            Entry::Vacant(free) => *free.insert(circuit) == circuit,
        }
    }

    pub(super) fn holder(&self, address: &str) -> Option<CircuitId> {
        lock(&self.holders).get(address).copied()
    }

    pub(super) fn release(&self, address: &str, circuit: CircuitId) {
        let mut holders = lock(&self.holders);
        if holders.get(address) == Some(&circuit) {
            holders.remove(address);
        }
    }

    /// Counts one message, and says until when its sender must then wait.
    pub(super) fn pace_message(
        &self,
        user: &Arc<str>,
        rate: usize,
        now: Instant,
    ) -> Option<Instant> {
        let mut paces = lock(&self.message_paces);
        let pace = paces.entry(user.clone()).or_default();
        pace.count(rate, now);
        pace.next_allowed(rate, rate, now)
    }

    pub(super) fn buffered(&self) -> usize {
        self.buffered.load(Relaxed)
    }

    #[cfg(test)]
    pub(super) fn holds_nothing(&self) -> bool {
        self.buffered() == 0 && lock(&self.holders).is_empty()
    }

    pub(super) fn rebuffer(&self, before: usize, after: usize) {
        self.buffered.fetch_add(after.wrapping_sub(before), Relaxed);
    }
}

/// Each map is whole between calls, so a panic elsewhere leaves nothing to repair.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
