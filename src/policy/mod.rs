//! Identities, rules and limits.

mod identity;
mod limits;

pub use identity::Identity;
pub use limits::{Limit, Limits};
