//! Scope expressions and the routing table.

mod upstream;

pub use upstream::{Masquerade, Upstream};
