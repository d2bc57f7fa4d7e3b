//! Certificates, keys and revocation lists, from PEM or DER. No error repeats a file's content.

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{Error, RootCertStore};

use super::PROVIDER;
use crate::config::read::decode;

pub fn certificates(bytes: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let chain: Vec<CertificateDer> = sections(bytes, "certificate")?;
    if chain.iter().any(|der| x509_parser::parse_x509_certificate(der).is_err()) {
        return Err("this is not an X.509 certificate; export it as PEM".into());
    }
    Ok(chain)
}

pub fn roots(certificates: &[CertificateDer<'static>]) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates {
        roots.add(certificate.clone()).map_err(|error| format!("unusable as a CA: {error}"))?;
    }
    Ok(roots)
}

pub fn revocation_lists(
    bytes: &[u8],
) -> Result<Vec<CertificateRevocationListDer<'static>>, String> {
    sections(bytes, "revocation list")
}

pub fn certified_key(
    chain: Vec<CertificateDer<'static>>,
    key_file: &[u8],
) -> Result<CertifiedKey, String> {
    let text = decode(key_file);
    if text.contains("ENCRYPTED") {
        return Err("the key has a passphrase; remove it with `openssl pkey -in FILE`".into());
    }
    let key = PrivateKeyDer::from_pem_slice(text.as_bytes())
        .or_else(|_| PrivateKeyDer::try_from(key_file.to_vec()))
        .map_err(|_| "there is no PEM private key in it; name the file that has the key")?;
    CertifiedKey::from_der(chain, key, &PROVIDER).map_err(|error| match error {
        Error::InconsistentKeys(_) => {
            "this is not the key of the certificate, which must be the first in its file".into()
        }
        Error::InvalidCertificate(why) => {
            format!("its certificate is unusable ({why}); it must be X.509 version 3")
        }
        _ => "unusable key; use RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519".into(),
    })
}

fn sections<T: PemObject + From<Vec<u8>>>(bytes: &[u8], what: &str) -> Result<Vec<T>, String> {
    // A DER SEQUENCE with a long-form length.
    if matches!(bytes, [0x30, 0x81..=0x84, ..]) {
        return Ok(vec![bytes.to_vec().into()]);
    }
    match T::pem_slice_iter(decode(bytes).as_bytes()).collect::<Result<Vec<T>, _>>() {
        Ok(found) if found.is_empty() => Err(format!("there is no PEM {what} in it")),
        Ok(found) => Ok(found),
        Err(_) => Err("its PEM text is damaged or cut short".into()),
    }
}
