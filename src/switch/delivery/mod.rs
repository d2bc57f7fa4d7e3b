//! Deliveries: in from one link, out on another, and their settlement back again.

mod admission;
mod audit;
mod discarding;
mod express;
mod forgetting;
mod inbox_settlement;
mod incoming;
mod outgoing;
mod parking;
mod settlement;
mod unsettled;
mod verdict;
mod watch;

pub(super) use audit::Records;
pub(super) use incoming::Inflow;
pub(super) use parking::{Item, Origin, Parked};
pub(super) use unsettled::Unsettled;
pub(super) use verdict::Verdict;
