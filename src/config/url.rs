//! A place to listen on or to dial.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;

use fluent_uri::pct_enc::EStr;
use fluent_uri::pct_enc::encoder::Userinfo;

use super::{Credentials, Secret};
use crate::address::Scheme;
use crate::routing::{Destination, Endpoint, redact, target_endpoint};

/// Holds no user info and shows no parameter values, so it can be printed anywhere.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Url {
    /// Never `Scheme::Scope`.
    pub scheme: Scheme,
    /// In lower case, and without the brackets of an IPv6 address.
    pub host: String,
    pub port: u16,
    /// The HTTP path of a WebSocket, starting with a slash. Empty for `amqp` and `amqps`.
    pub path: String,
}

/// A user, and a password if there is one.
type UserInfo = (String, Option<Secret>);

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum UrlError {
    #[error("expected a URL that starts with amqp://, amqps://, ws:// or wss://")]
    Scheme,
    #[error(
        "expected a host and an optional port; put an IPv6 address in brackets, \
         and write a `/`, `?` or `#` in a password as %2F, %3F or %23"
    )]
    Host,
    #[error("an amqp:// or amqps:// URL has no path here; a node's prefix belongs in a route")]
    Path,
    #[error("a WebSocket path is ASCII with no spaces or `#`; write other characters as %XX")]
    WebSocketPath,
    #[error("an `@` follows the host: write a password's `/` as %2F, or a path's `@` as %40")]
    SpilledUserInfo,
    #[error("user info must be user:password")]
    HalfLogin,
    #[error("write special characters in the user and password as %XX, and `%` as %25")]
    Escapes,
}

impl Url {
    /// The URL, and the credentials that it had.
    pub fn parse(text: &str) -> Result<(Self, Option<Credentials>), UrlError> {
        match Self::with_user(text)? {
            (url, None) => Ok((url, None)),
            (url, Some((username, Some(password)))) => {
                Ok((url, Some(Credentials { username, password })))
            }
            (_, Some((_, None))) => Err(UrlError::HalfLogin),
        }
    }

    /// As `parse`, but the user needs no password.
    pub fn with_user(text: &str) -> Result<(Self, Option<UserInfo>), UrlError> {
        let head = target_endpoint(text).filter(|head| !head.starts_with("//"));
        let head = head.ok_or(UrlError::Scheme)?;
        let endpoint = Destination::read(head).ok().and_then(|address| address.endpoint);
        let Endpoint { scheme, host, port } = endpoint.ok_or(UrlError::Host)?;
        let path = match &text[head.len()..] {
            "" | "/" if !scheme.is_websocket() => String::new(),
            _ if !scheme.is_websocket() => return Err(UrlError::Path),
            path if path.contains('@') => return Err(UrlError::SpilledUserInfo),
            path if path.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'#') => {
                format!("/{}", path.strip_prefix('/').unwrap_or(path))
            }
            _ => return Err(UrlError::WebSocketPath),
        };
        let user_info = head.split_once("//").and_then(|(_, rest)| rest.rsplit_once('@'));
        let user = user_info.map(|(user_info, _)| read_user_info(user_info)).transpose()?;
        Ok((Self { scheme, host, port, path }, user))
    }

    pub fn endpoint(&self) -> Endpoint {
        Endpoint { scheme: self.scheme, host: self.host.clone(), port: self.port }
    }

    /// `host:port`, as an HTTP request names it.
    pub fn authority(&self) -> String {
        if self.host.contains(':') {
            format!("[{}]:{}", self.host, self.port)
        } else {
            format!("{}:{}", self.host, self.port)
        }
    }

    pub fn is_loopback(&self) -> bool {
        self.host == "localhost"
            || self.host.parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback())
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.endpoint(), redact(&self.path))
    }
}

impl fmt::Debug for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Scheme {
    pub(crate) fn is_tls(self) -> bool {
        matches!(self, Self::Amqps | Self::Wss)
    }

    pub(crate) fn is_websocket(self) -> bool {
        matches!(self, Self::Ws | Self::Wss)
    }
}

fn read_user_info(user_info: &str) -> Result<UserInfo, UrlError> {
    let decode = |text: &str| {
        let text = text.replace('@', "%40");
        let decoded = EStr::<Userinfo>::new(&text).ok_or(UrlError::Escapes)?.decode().to_string();
        decoded.map(Cow::into_owned).map_err(|_| UrlError::Escapes)
    };
    let (username, password) = user_info.split_once(':').unwrap_or((user_info, ""));
    if username.is_empty() {
        return Err(UrlError::HalfLogin);
    }
    let password = Some(decode(password)?).filter(|password| !password.is_empty());
    Ok((decode(username)?, password.as_deref().map(Secret::from)))
}
