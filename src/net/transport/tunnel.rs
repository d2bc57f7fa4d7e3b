//! A tunnel through an HTTP proxy (RFC 9110, 9.3.6).

use base64::prelude::{BASE64_STANDARD, Engine};

use super::Stream;
use super::http::{self, HttpError};
use crate::config::{Credentials, Url};

#[derive(Debug, thiserror::Error)]
pub enum TunnelError {
    #[error(transparent)]
    Http(#[from] HttpError),
    #[error("it wants a login (HTTP 407): check the user and password in the proxy's URL")]
    Login,
    #[error(
        "it answered CONNECT with HTTP {0}: check that it may and can reach this host and port"
    )]
    Status(u16),
}

/// The proxy resolves the host's name.
pub async fn open(
    stream: &mut Stream,
    url: &Url,
    credentials: Option<&Credentials>,
) -> Result<(), TunnelError> {
    let authority = url.authority();
    let mut lines = vec![format!("CONNECT {authority} HTTP/1.1"), format!("Host: {authority}")];
    lines.extend(credentials.map(|Credentials { username, password }| {
        let token = BASE64_STANDARD.encode(format!("{username}:{}", password.expose()));
        format!("Proxy-Authorization: Basic {token}")
    }));
    match http::ask(stream, &lines).await?.status {
        200..300 => Ok(()),
        407 => Err(TunnelError::Login),
        status => Err(TunnelError::Status(status)),
    }
}
