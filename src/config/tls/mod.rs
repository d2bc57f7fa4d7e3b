//! Certificates and keys, turned into ready rustls configurations.

mod client;
pub mod pem;
mod server;
mod trust;

use std::sync::{Arc, LazyLock};
use std::time::SystemTime;

use rustls::crypto::CryptoProvider;
use rustls::sign::CertifiedKey;
use x509_parser::time::ASN1Time;

pub use client::{ClientTls, client_config};
pub use server::{ListenerTls, TlsStart};
pub use trust::{SystemTrust, Trust};

#[cfg(test)]
pub(super) use {client::KEYS as CLIENT_KEYS, server::KEYS as SERVER_KEYS};

use super::Result;
use super::read::Table;

const NOTICE_OF_EXPIRY_SECONDS: i64 = 7 * 24 * 60 * 60;

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds anywhere")]
static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(rustls::crypto::ring::default_provider()));

/// From the keys `cert` and `key`. One file may hold both.
fn read_certified_key(table: Table) -> Result<CertifiedKey> {
    let cert = table.require("cert")?;
    let chain = cert.file(pem::certificates)?;
    if let Some(Ok((_, leaf))) = chain.first().map(|der| x509_parser::parse_x509_certificate(der)) {
        let validity = leaf.validity();
        if seconds_until(validity.not_before) > 0 {
            cert.warn(format!("the certificate is not valid until {}", validity.not_before));
        } else if seconds_until(validity.not_after) < 0 {
            cert.warn(format!("the certificate expired on {}; renew it", validity.not_after));
        } else if seconds_until(validity.not_after) < NOTICE_OF_EXPIRY_SECONDS {
            cert.warn(format!("the certificate expires on {}", validity.not_after));
        }
    }
    table.get("key").unwrap_or(cert).file(|key| pem::certified_key(chain, key))
}

fn seconds_until(moment: ASN1Time) -> i64 {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    moment.timestamp().saturating_sub_unsigned(now.as_secs())
}
