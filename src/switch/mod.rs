//! Connection, session, link and delivery state. No I/O and no clock.

mod event;
mod snapshot;

pub use event::*;
pub use snapshot::*;
