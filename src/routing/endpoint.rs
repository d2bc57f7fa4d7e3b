//! The network endpoint of an address, in a form that compares.

use std::{fmt, net::Ipv6Addr};

use fluent_uri::UriRef;

use crate::address::Scheme;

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
        let reference = format!("//{}", authority.rsplit('@').next()?);
        let reference = UriRef::parse(reference.as_str()).ok().filter(|uri| !uri.has_fragment())?;
        let authority = reference.authority()?;
        let host = match authority.host().strip_prefix('[') {
            Some(literal) => literal.strip_suffix(']')?.parse::<Ipv6Addr>().ok()?.to_string(),
            None => authority.host().to_ascii_lowercase(),
        };
        let port = authority.port_to_u16().ok()?.unwrap_or(scheme.default_port()?);
        (!host.is_empty()).then_some(Self { scheme, host, port })
    }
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
