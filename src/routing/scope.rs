//! Scope identifiers, which compare as DNS names do (section 2.3).

use std::{fmt, str::FromStr, sync::Arc};

use crate::address::layout::unescape;

/// The longest name in the DNS. It also bounds the work of a lookup.
const MAX_LENGTH: usize = 253;

/// A scope in its one spelling: lower case, with escapes read and no trailing dot.
///
/// It holds no delimiter and no `%`, so the next hop reads it just as we did.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Scope(Arc<str>);

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ScopeError {
    #[error("a scope needs a name, such as `plant-7.example.com`")]
    Empty,
    #[error("a scope cannot start with a dot or have two dots in a row")]
    EmptyLabel,
    #[error("a scope has at most {MAX_LENGTH} characters")]
    TooLong,
    #[error("a scope has only letters, digits, `-`, `_`, `~` and dots, not {0:?}")]
    Character(char),
    #[error("a scope is ASCII; write an international name in its `xn--` form")]
    NotAscii,
    #[error(
        "`*` or `%` can only be the whole first label of a scope expression, as in `*.example.com`"
    )]
    MisplacedWildcard,
}

impl Scope {
    /// Reads the text between an address's parentheses. The empty scope is `None`.
    pub fn read(text: &str) -> Result<Option<Self>, ScopeError> {
        let name = unescape(text).map(normal_character).collect::<Result<String, _>>()?;
        match name.strip_suffix('.').unwrap_or(&name) {
            "" => Ok(None),
            name if name.len() > MAX_LENGTH => Err(ScopeError::TooLong),
            name if name.split('.').any(str::is_empty) => Err(ScopeError::EmptyLabel),
            name => Ok(Some(Self(name.into()))),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn shared(&self) -> Arc<str> {
        self.0.clone()
    }
}

fn normal_character(byte: u8) -> Result<char, ScopeError> {
    match char::from(byte.to_ascii_lowercase()) {
        allowed @ ('a'..='z' | '0'..='9' | '-' | '_' | '~' | '.') => Ok(allowed),
        other if other.is_ascii() => Err(ScopeError::Character(other)),
        _ => Err(ScopeError::NotAscii),
    }
}

impl FromStr for Scope {
    type Err = ScopeError;

    fn from_str(text: &str) -> Result<Self, ScopeError> {
        Self::read(text)?.ok_or(ScopeError::Empty)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
