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

use crate::lock::lock;
pub use audit::{AuditError, AuditStatus, Prepared};
pub use metrics::{Metric, Sheet};
pub use observer::Observer;
pub use recent::Incident;
pub use text::{Clip, Timestamp, escape};
pub use witness::Witness;
