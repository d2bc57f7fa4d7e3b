//! Who is at the client's end of a circuit.

use std::sync::Arc;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Identity {
    pub user: Arc<str>,
}

impl Identity {
    /// The user name of every client that did not authenticate.
    pub const ANONYMOUS: &str = "anonymous";

    pub fn user(name: &str) -> Self {
        Self { user: name.into() }
    }

    pub fn anonymous() -> Self {
        Self::user(Self::ANONYMOUS)
    }
}
