//! The `[upstream.NAME]` tables.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rustls::ClientConfig;
use rustls::pki_types::ServerName;

use super::{Credentials, Url};
use crate::policy::Identity;
use crate::routing::Upstream;

#[derive(Debug, Clone)]
pub struct UpstreamConfig {
    pub upstream: Arc<Upstream>,
    pub dial: Dial,
    /// What to log in with on behalf of a user, in place of `dial.credentials`.
    pub user_credentials: BTreeMap<String, Credentials>,
}

/// How to reach a container and log in to it.
#[derive(Debug, Clone)]
pub struct Dial {
    /// Never empty.
    pub urls: Vec<Url>,
    pub balance: Balance,
    pub credentials: Option<Credentials>,
    pub sasl: Sasl,
    /// Set if any URL is `amqps` or `wss`, or TLS is started in band.
    pub tls: Option<ClientTls>,
    /// For `open.hostname` and `sasl-init`, in place of the URL's host.
    pub hostname: Option<String>,
    pub connect_timeout: Duration,
    pub concurrent_dials: usize,
    pub proxy: Option<Proxy>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Balance {
    /// The first URL that is up.
    Priority,
    /// Each URL that is up, in turn.
    RoundRobin,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Sasl {
    /// Of those offered: with credentials, SCRAM-SHA-256 and then PLAIN; without, EXTERNAL if
    /// there is a client certificate and then ANONYMOUS.
    Auto,
    /// No SASL layer.
    None,
    Anonymous,
    Plain,
    ScramSha256,
    External,
}

#[derive(Debug, Clone)]
pub struct ClientTls {
    pub config: Arc<ClientConfig>,
    /// Sent as SNI and expected in the certificate, in place of the URL's host.
    pub server_name: Option<ServerName<'static>>,
    pub has_certificate: bool,
    /// Whether `amqp` URLs start TLS in band, with protocol id 2.
    pub upgrade: bool,
}

/// An HTTP proxy that takes CONNECT.
#[derive(Debug, Clone, Hash)]
pub struct Proxy {
    pub host: String,
    pub port: u16,
    pub credentials: Option<Credentials>,
}

impl UpstreamConfig {
    pub fn credentials_for(&self, identity: &Identity) -> Option<&Credentials> {
        self.user_credentials.get(&*identity.user).or(self.dial.credentials.as_ref())
    }
}

impl Dial {
    /// One URL, with every other key at its default and no TLS settings.
    pub fn to(url: Url) -> Self {
        Self {
            urls: vec![url],
            balance: Balance::Priority,
            credentials: None,
            sasl: Sasl::Auto,
            tls: None,
            hostname: None,
            connect_timeout: Duration::from_secs(5),
            concurrent_dials: 64,
            proxy: None,
        }
    }
}
