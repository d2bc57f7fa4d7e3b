//! Whom a TLS client believes.

use std::cell::OnceCell;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};

use super::{PROVIDER, client_config, pem};

#[derive(Debug)]
pub struct Trust {
    roots: RootCertStore,
    /// A server may also show one of these itself. `openssl req -x509` marks a self-signed
    /// certificate as a CA, and path building refuses a CA at the end of a path.
    listed: Vec<CertificateDer<'static>>,
}

/// The system's roots, read at most once for a whole configuration.
#[derive(Default)]
pub struct SystemTrust(OnceCell<(Arc<Trust>, Arc<ClientConfig>)>);

impl Trust {
    pub fn from_ca_file(bytes: &[u8]) -> Result<Arc<Self>, String> {
        let listed = pem::certificates(bytes)?;
        Ok(Arc::new(Self { roots: pem::roots(&listed)?, listed }))
    }

    pub fn is_empty(&self) -> bool {
        self.roots.is_empty()
    }
}

impl SystemTrust {
    pub fn trust(&self) -> Arc<Trust> {
        self.loaded().0.clone()
    }

    /// For a client with no certificate of its own.
    pub fn config(&self) -> Arc<ClientConfig> {
        self.loaded().1.clone()
    }

    fn loaded(&self) -> &(Arc<Trust>, Arc<ClientConfig>) {
        self.0.get_or_init(|| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            let trust = Arc::new(Trust { roots, listed: Vec::new() });
            (trust.clone(), client_config(trust, None))
        })
    }
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        server_name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let certificate = ParsedCertificate::try_from(end_entity)?;
        if self.listed.contains(end_entity) {
            check_dates(end_entity, now)?;
        } else {
            let algorithms = PROVIDER.signature_verification_algorithms.all;
            verify_server_cert_signed_by_trust_anchor(
                &certificate,
                &self.roots,
                intermediates,
                now,
                algorithms,
            )?;
        }
        verify_server_name(&certificate, server_name)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &PROVIDER.signature_verification_algorithms;
        verify_tls12_signature(message, certificate, signed, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &PROVIDER.signature_verification_algorithms;
        verify_tls13_signature(message, certificate, signed, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER.signature_verification_algorithms.supported_schemes()
    }
}

fn check_dates(der: &[u8], now: UnixTime) -> Result<(), CertificateError> {
    let (_, certificate) =
        x509_parser::parse_x509_certificate(der).map_err(|_| CertificateError::BadEncoding)?;
    let now = i64::try_from(now.as_secs()).unwrap_or(i64::MAX);
    match certificate.validity() {
        dates if now < dates.not_before.timestamp() => Err(CertificateError::NotValidYet),
        dates if now > dates.not_after.timestamp() => Err(CertificateError::Expired),
        _ => Ok(()),
    }
}
