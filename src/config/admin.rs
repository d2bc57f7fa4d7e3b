//! The `[admin]` table.

use std::net::SocketAddr;

use super::Secret;

#[derive(Debug, Clone)]
pub struct Admin {
    pub listen: SocketAddr,
    /// Always set when `listen` is not on loopback.
    pub token: Option<Secret>,
}
