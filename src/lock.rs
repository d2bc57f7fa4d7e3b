//! Locking that outlives a panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// What is locked is whole between calls, so one connection's panic need not stop the others.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
