//! What routing and the switch know of an upstream. How to dial it is kept in the configuration.

use std::sync::Arc;

/// A container that links can be forwarded to. Links share a connection while this is equal.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Upstream {
    /// Unique in a configuration and free of secrets, so that it can be a metric label.
    pub name: Arc<str>,
    /// Changes with the dial details, so that links made after a reload get a new connection.
    pub revision: u64,
    pub masquerade: Option<Masquerade>,
}

/// The address that stands in for a client's `reply-to` on an upstream.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Masquerade {
    /// A node that the upstream makes.
    Dynamic,
    /// This text, with an unguessable token in place of `{id}`.
    Template(String),
}

impl Upstream {
    pub fn named(name: &str) -> Self {
        Self { name: name.into(), revision: 0, masquerade: None }
    }
}
