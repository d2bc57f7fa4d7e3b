//! The `[[listener]]` tables.

use std::net::SocketAddr;
use std::sync::Arc;

use rustls::ServerConfig;

use super::Url;

#[derive(Debug, Clone)]
pub struct Listener {
    /// Its path is the only one at which a WebSocket is accepted.
    pub url: Url,
    /// Port 0 asks for any free port.
    pub address: SocketAddr,
    pub tls: Option<ListenerTls>,
    pub allow_anonymous: bool,
    /// Whether PLAIN is offered without TLS. True by default on loopback.
    pub allow_plain_without_tls: bool,
    pub default_scope: Option<String>,
    /// Whether the client's `open.hostname` comes before `default_scope`.
    pub scope_from_hostname: bool,
    /// Whether every connection must start with a PROXY protocol header.
    pub proxy_protocol: bool,
    /// Web pages that may open a WebSocket: `scheme://host[:port]` in lower case, or `*`.
    pub origins: Vec<String>,
}

#[derive(Debug, Clone)]
pub struct ListenerTls {
    /// Chooses the certificate by SNI, and checks a client's against the CA and revocation lists.
    pub config: Arc<ServerConfig>,
    pub start: TlsStart,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TlsStart {
    /// With the first byte: `amqps` and `wss`.
    Immediate,
    /// On `amqp`, after a header with protocol id 2 if the client sends one.
    OptionalUpgrade,
    RequiredUpgrade,
}
