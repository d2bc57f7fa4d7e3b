//! The network endpoint of an address, in a form that compares.

use std::{fmt, net::Ipv6Addr};

use crate::address::{self, Scheme};

/// Holds no user info. It is never dialled unless the configuration lists it for replies.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Endpoint {
    pub scheme: Scheme,
    /// In lower case. An IPv6 address is in its shortest form, without brackets.
    pub host: String,
    pub port: u16,
}

impl Endpoint {
    /// `None` unless `authority` ends in a well-formed host and port.
    pub(super) fn read(scheme: Option<Scheme>, authority: &str) -> Option<Self> {
        let scheme = scheme.unwrap_or(Scheme::Amqp);
        let endpoint: address::Endpoint = authority.rsplit('@').next()?.parse().ok()?;
        let host = match endpoint.host().strip_prefix('[') {
            Some(literal) => literal.strip_suffix(']')?.parse::<Ipv6Addr>().ok()?.to_string(),
            None => endpoint.host().to_ascii_lowercase(),
        };
        let port = endpoint.port().unwrap_or(scheme.default_port()?);
        (!host.is_empty()).then_some(Self { scheme, host, port })
    }
}

/// Whether `authority` could be `user:pass`, of a password with a bare `/` or `?` in it.
pub(super) fn may_be_cut_short(authority: &str) -> bool {
    authority.ends_with(':')
        || (authority.contains(':') && Endpoint::read(None, authority).is_none())
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scheme, host, port } = self;
        if host.contains(':') {
            write!(f, "{scheme}://[{host}]:{port}")
        } else {
            write!(f, "{scheme}://{host}:{port}")
        }
    }
}
