//! What is wrong with an address, and where.

/// Text that is not an address, or not the element that it was given as.
///
/// It holds none of that text, which may have a password in it.
///
/// ```
/// use amqp_onramp::address::{Address, ErrorKind};
///
/// let error = "amqp://host/my queue".parse::<Address>().unwrap_err();
/// assert_eq!((error.kind(), error.position()), (ErrorKind::UnexpectedCharacter, 14));
/// ```
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{} at offset {position}", kind.describe())]
pub struct Error {
    kind: ErrorKind,
    position: usize,
}

/// The cause of an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A character that cannot stand there without a percent-escape.
    UnexpectedCharacter,
    /// A `%` without two hexadecimal digits after it.
    InvalidEscape,
    /// A scheme other than those of [`Scheme`](super::Scheme).
    UnknownScheme,
    /// Brackets that do not hold an IPv6 address.
    InvalidIpv6Address,
    /// A port above 65535.
    InvalidPort,
    /// An endpoint together with the `scope` scheme, which has none (section 3.1).
    UnexpectedEndpoint,
    /// A parameter name that starts with `amqp:`, which OASIS reserves (section 3.5).
    ReservedParameter,
}

impl Error {
    pub(super) fn new(kind: ErrorKind, position: usize) -> Self {
        Self { kind, position }
    }

    /// What is wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The offending character's offset, in bytes from 0, in the text that was parsed or set.
    /// It is 0 when a value is wrong as a whole.
    pub fn position(&self) -> usize {
        self.position
    }

    /// The same error, for text that was parsed from `offset` on.
    pub(super) fn after(self, offset: usize) -> Self {
        Self::new(self.kind, self.position + offset)
    }
}

impl ErrorKind {
    fn describe(self) -> &'static str {
        match self {
            Self::UnexpectedCharacter => "unexpected character",
            Self::InvalidEscape => "`%` without two hexadecimal digits",
            Self::UnknownScheme => "scheme other than amqp, amqps, ws, wss or scope",
            Self::InvalidIpv6Address => "invalid IPv6 address",
            Self::InvalidPort => "port above 65535",
            Self::UnexpectedEndpoint => "endpoint in an address with the `scope` scheme",
            Self::ReservedParameter => "parameter name with the reserved prefix `amqp:`",
        }
    }
}
