//! Logs, metrics, the audit trail and the lists of recent closes and refusals.

mod audit;
pub mod log;
mod metrics;
mod observer;
mod recent;
#[cfg(test)]
mod tests;
mod text;
mod witness;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use audit::{AuditError, AuditStatus, Prepared};
pub use metrics::{Metric, Sheet};
pub use observer::Observer;
pub use recent::Incident;
pub use text::{Clip, Timestamp, escape};
pub use witness::Witness;

/// One connection's panic must not stop the others from being observed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
