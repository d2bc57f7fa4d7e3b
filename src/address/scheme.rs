//! Protocol schemes (section 3.1).

use std::fmt;

/// How a connection to an address's endpoint is made.
///
/// ```
/// use amqp_onramp::address::Scheme;
///
/// assert_eq!(Scheme::from_name("AMQPS"), Some(Scheme::Amqps));
/// assert_eq!(Scheme::Amqps.default_port(), Some(5671));
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scheme {
    /// AMQP over TCP, with an optional in-band upgrade to TLS.
    Amqp,
    /// AMQP over a connection that begins with TLS.
    Amqps,
    /// AMQP over WebSocket.
    Ws,
    /// AMQP over WebSocket over TLS.
    Wss,
    /// No transport: the address carries only a scope and a path.
    Scope,
}

impl Scheme {
    /// The scheme with this name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Amqp, Self::Amqps, Self::Ws, Self::Wss, Self::Scope]
            .into_iter()
            .find(|scheme| scheme.as_str().eq_ignore_ascii_case(name))
    }

    /// The name, in lower case.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Amqp => "amqp",
            Self::Amqps => "amqps",
            Self::Ws => "ws",
            Self::Wss => "wss",
            Self::Scope => "scope",
        }
    }

    /// The TCP port of an endpoint that names none. [`Scheme::Scope`] has no port.
    pub fn default_port(self) -> Option<u16> {
        match self {
            Self::Amqp => Some(5672),
            Self::Amqps => Some(5671),
            Self::Ws => Some(80),
            Self::Wss => Some(443),
            Self::Scope => None,
        }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
