//! Connection, session, link and delivery state. No I/O and no clock.

pub mod handshake;

mod event;
mod snapshot;

pub use event::*;
pub use snapshot::*;
