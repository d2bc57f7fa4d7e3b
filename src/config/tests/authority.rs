//! A certificate authority that writes PEM files. The tests of the built binary use it too.

use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType,
    IsCa, KeyIdMethod, KeyPair, RevokedCertParams, SerialNumber, date_time_ymd,
};

pub struct Authority {
    folder: PathBuf,
    name: String,
    issuer: CertifiedIssuer<'static, KeyPair>,
}

impl Authority {
    /// Writes `NAME.pem` and `NAME.key`. As `openssl req -x509` makes them, they can also serve
    /// as a self-signed certificate for `localhost`.
    pub fn new(folder: &Path, name: &str) -> Self {
        let mut params = params(name, &["localhost"]);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let authority = Self { folder: folder.to_owned(), name: name.to_owned(), issuer };
        authority.write(name, "pem", authority.issuer.pem());
        authority.write(name, "key", authority.issuer.key().serialize_pem());
        authority
    }

    /// Writes `NAME.pem` and `NAME.key`, with NAME as the common name.
    pub fn issue(&self, name: &str, hosts: &[&str]) {
        let key = KeyPair::generate().unwrap();
        self.write(name, "pem", params(name, hosts).signed_by(&key, &self.issuer).unwrap().pem());
        self.write(name, "key", key.serialize_pem());
    }

    /// Writes the authority's `NAME.crl`.
    pub fn revoke(&self, names: &[&str]) {
        let revoked = |name: &&str| RevokedCertParams {
            serial_number: serial(name),
            revocation_time: date_time_ymd(2020, 1, 1),
            reason_code: None,
            invalidity_date: None,
        };
        let list = CertificateRevocationListParams {
            this_update: date_time_ymd(2020, 1, 1),
            next_update: date_time_ymd(4000, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: names.iter().map(revoked).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        self.write(&self.name, "crl", list.signed_by(&self.issuer).unwrap().pem().unwrap());
    }

    fn write(&self, name: &str, extension: &str, text: String) {
        std::fs::write(self.folder.join(format!("{name}.{extension}")), text).unwrap();
    }
}

fn params(name: &str, hosts: &[&str]) -> CertificateParams {
    let hosts: Vec<_> = hosts.iter().map(|&host| host.to_owned()).collect();
    let mut params = CertificateParams::new(hosts).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    params.serial_number = Some(serial(name));
    params
}

fn serial(name: &str) -> SerialNumber {
    SerialNumber::from_slice(name.as_bytes())
}
