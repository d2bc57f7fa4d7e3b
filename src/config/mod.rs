//! A file, `ONRAMP_*` variables and flags, turned into validated values.

mod admin;
mod audit;
mod error;
mod listener;
mod log;
mod secret;
mod source;
mod upstream;
mod url;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use admin::Admin;
pub use audit::{Audit, AuditSink, WhenUnwritable};
pub use error::ConfigError;
pub use listener::{Listener, ListenerTls, TlsStart};
pub use log::{Log, LogFormat};
pub use secret::{Credentials, Secret};
pub use source::{Flags, Source};
pub use upstream::{Balance, ClientTls, Dial, Proxy, Sasl, UpstreamConfig};
pub use url::{Scheme, Url};

use crate::policy::Limits;

/// Everything that `run` needs, with keys and certificates loaded.
pub struct Config {
    pub settings: Arc<Settings>,
    pub listeners: Vec<Arc<Listener>>,
    /// By `Upstream::name`.
    pub upstreams: BTreeMap<Arc<str>, Arc<UpstreamConfig>>,
    pub audit: Option<Audit>,
    pub admin: Option<Admin>,
    pub log: Log,
    /// How long a drain may last.
    pub drain_timeout: Duration,
    /// Whether to reload when one of `files` changes.
    pub watch: bool,
    /// Every file that was read, by the path that named it: symbolic links are not resolved.
    pub files: Vec<PathBuf>,
    /// SHA-256 of the file and its overrides, in hex. It does not cover the other `files`.
    pub digest: String,
    /// Likely mistakes, one printable line each.
    pub warnings: Vec<String>,
}

/// What circuits read.
pub struct Settings {
    pub container_id: String,
    pub limits: Limits,
    pub audit_messages: bool,
}
