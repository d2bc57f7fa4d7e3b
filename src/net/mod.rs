//! Listeners, dialling, transports and the circuit driver.

mod drain;
mod driver;
mod gateway;
mod inbound;
mod outbound;
mod registry;
mod reload;
mod sockets;
pub mod transport;
mod uplinks;
mod watch;

use std::time::Instant;

use crate::lock::lock;
pub use gateway::Gateway;
pub use outbound::{Status, UrlHealth, log_in};
pub use registry::Connection;
pub use reload::Reload;

/// The runtime's clock, which tests can pause.
fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}
