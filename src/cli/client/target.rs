//! A client's URL and flags, as a place to dial and an address to attach to.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustls::pki_types::ServerName;

use crate::cli::Failure;
use crate::config::tls::{SystemTrust, Trust, client_config, pem};
use crate::config::{ClientTls, Credentials, Dial, Secret, Url, read_secret, read_small_file};
use crate::routing::target_endpoint;

const LONGEST_TIMEOUT: Duration = Duration::from_secs(7 * 24 * 60 * 60);

#[derive(clap::Args)]
pub struct TargetOptions {
    /// Where to connect, then the address: 'amqps://USER@HOST/(SCOPE)/NODE'
    url: String,
    /// The password of the URL's user, if it is not in ONRAMP_PASSWORD or to be typed
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Trust these PEM certificates instead of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Log in with this PEM client certificate
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// The certificate's key, if it is in another file
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Expect this name in the server's certificate instead of the URL's host
    #[arg(long, value_name = "NAME", value_parser = |name: &str| ServerName::try_from(name.to_owned()))]
    server_name: Option<ServerName<'static>>,
    /// Send this in open.hostname instead of the URL's host
    #[arg(long, value_name = "NAME")]
    hostname: Option<String>,
    /// The HTTP path of a ws or wss listener [default: /]
    #[arg(long, value_name = "PATH")]
    ws_path: Option<String>,
    /// How long to wait for each step
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = parse_timeout)]
    timeout: Duration,
}

pub struct Target {
    pub dial: Dial,
    /// Empty if the URL has none.
    pub address: String,
}

impl TargetOptions {
    pub fn read(self) -> Result<Target, Failure> {
        let endpoint = target_endpoint(&self.url).unwrap_or(&self.url);
        let (url, credentials) = self.read_endpoint(endpoint)?;
        let path = &self.url[endpoint.len()..];
        let address =
            if path.starts_with("/(") { path } else { path.strip_prefix('/').unwrap_or(path) };
        let dial = Dial {
            credentials,
            tls: self.read_tls(&url)?,
            hostname: self.hostname,
            connect_timeout: self.timeout,
            ..Dial::to(url)
        };
        Ok(Target { dial, address: address.to_owned() })
    }

    fn read_endpoint(&self, endpoint: &str) -> Result<(Url, Option<Credentials>), Failure> {
        let path = self.ws_path.as_deref().map(|path| format!("/{}", path.trim_start_matches('/')));
        let (url, user) = Url::with_user(endpoint).map_err(Failure::usage)?;
        let url = match path {
            None => url,
            Some(path) if url.scheme.is_websocket() => {
                Url::parse(&format!("{}{path}", url.endpoint())).map_err(Failure::usage)?.0
            }
            Some(_) => return Err(Failure::usage("--ws-path needs a ws:// or wss:// URL")),
        };
        let Some((username, password)) = user else {
            return match self.password_file {
                Some(_) => {
                    Err(Failure::usage("--password-file needs a user, as in amqps://USER@HOST"))
                }
                None => Ok((url, None)),
            };
        };
        let password = password.map_or_else(|| self.find_password(), Ok)?;
        Ok((url, Some(Credentials { username, password })))
    }

    fn find_password(&self) -> Result<Secret, Failure> {
        if let Some(path) = &self.password_file {
            return from_file(path, read_secret);
        }
        let typed = || rpassword::prompt_password("Password: ").ok();
        let password = std::env::var("ONRAMP_PASSWORD").ok();
        let password = password.or_else(|| std::io::stdin().is_terminal().then(typed)?);
        password.filter(|text| !text.is_empty()).map(|text| text.as_str().into()).ok_or_else(|| {
            Failure::usage(
                "the URL's user needs a password: set ONRAMP_PASSWORD or --password-file",
            )
        })
    }

    /// On an `amqp://` URL, any of the TLS flags asks for TLS in band.
    fn read_tls(&self, url: &Url) -> Result<Option<ClientTls>, Failure> {
        let asked = self.ca.is_some() || self.cert.is_some() || self.server_name.is_some();
        match (url.scheme.is_tls(), asked) {
            (false, false) => return Ok(None),
            (false, true) if url.scheme.is_websocket() => {
                return Err(Failure::usage("a ws:// URL has no TLS; use wss://"));
            }
            _ => {}
        }
        let trust = match &self.ca {
            Some(path) => from_file(path, Trust::from_ca_file)?,
            None => SystemTrust::default().trust(),
        };
        let certificate = self.cert.as_ref().map(|cert| {
            let chain = from_file(cert, pem::certificates)?;
            from_file(self.key.as_ref().unwrap_or(cert), |key| pem::certified_key(chain, key))
        });
        Ok(Some(ClientTls {
            has_certificate: certificate.is_some(),
            config: client_config(trust, certificate.transpose()?),
            server_name: self.server_name.clone(),
            upgrade: !url.scheme.is_tls(),
        }))
    }
}

fn from_file<T, E: std::fmt::Display>(
    path: &Path,
    read: impl FnOnce(&[u8]) -> Result<T, E>,
) -> Result<T, Failure> {
    let bytes = read_small_file(path).map_err(Failure::usage)?;
    read(&bytes).map_err(|error| Failure::usage(format!("{}: {error}", path.display())))
}

fn parse_timeout(text: &str) -> Result<Duration, &'static str> {
    let timeout = humantime::parse_duration(text).ok();
    let timeout = timeout.filter(|timeout| !timeout.is_zero() && *timeout <= LONGEST_TIMEOUT);
    timeout.ok_or("expected a duration with a unit, such as 30s, of at most 7 days")
}
