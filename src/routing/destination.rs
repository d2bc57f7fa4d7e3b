//! An address as the forwarding path reads it. Brokers' names are often not URIs.

use std::fmt;

use super::{Endpoint, Scope, ScopeError, endpoint::may_be_cut_short, parts::Parts, redact};

#[derive(Clone, PartialEq, Eq)]
pub struct Destination<'a> {
    /// `None` means "here".
    pub scope: Option<Scope>,
    /// Byte for byte as it was written. Empty for the anonymous terminus.
    pub node: &'a str,
    pub parameters: Option<&'a str>,
    /// Only if it is well formed.
    pub endpoint: Option<Endpoint>,
    /// False for a plain node name, which is all of the address.
    pub structured: bool,
}

/// Never repeats the address, which may hold secrets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    #[error(transparent)]
    Scope(#[from] ScopeError),
    #[error(
        "the endpoint is malformed; in a user name or password, write `/` as `%2F` and `?` as `%3F`"
    )]
    UserInfo,
}

impl<'a> Destination<'a> {
    pub fn read(address: &'a str) -> Result<Self, AddressError> {
        let Some(parts) = Parts::of(address) else { return Ok(Self::plain(address)) };
        let endpoint = parts.authority.and_then(|text| Endpoint::read(parts.scheme, text));
        if has_spilled_user_info(parts) {
            return Err(AddressError::UserInfo);
        }
        let scope = parts.scope.map(Scope::read).transpose()?.flatten();
        Ok(Self {
            scope,
            node: parts.node,
            parameters: parts.parameters,
            endpoint,
            structured: true,
        })
    }

    pub fn plain(node: &'a str) -> Self {
        Self { scope: None, node, parameters: None, endpoint: None, structured: false }
    }
}

/// In `amqp://user:pass/word@host` the rest of the password would be sent on as the node name.
fn has_spilled_user_info(parts: Parts<'_>) -> bool {
    let after = [parts.scope, Some(parts.node), parts.parameters];
    after.into_iter().flatten().any(|text| text.contains('@'))
        && parts.authority.is_some_and(may_be_cut_short)
}

impl fmt::Debug for Destination<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Destination")
            .field("scope", &self.scope)
            .field("node", &redact(self.node))
            .field("endpoint", &self.endpoint)
            .finish_non_exhaustive()
    }
}
