//! Passwords and tokens, in a type that cannot be printed.

use std::fmt;
use std::sync::Arc;

use super::Result;
use super::read::Table;

/// Has no `Display` and no `PartialEq`: compare what `expose` gives in constant time.
#[derive(Clone, Hash)]
pub struct Secret(Arc<str>);

#[derive(Debug, Clone, Hash)]
pub struct Credentials {
    pub username: String,
    pub password: Secret,
}

impl Credentials {
    /// From `username` with `password` or `password_file`.
    pub(super) fn read(table: Table) -> Result<Option<Self>> {
        match (table.get("username"), table.secret("password")?) {
            (None, None) => Ok(None),
            (None, Some((_, password))) => Err(password.error("needs a `username`")),
            (Some(username), None) => Err(username.error("needs a `password` or `password_file`")),
            (Some(username), Some((password, _))) => {
                Ok(Some(Self { username: username.nonempty_text()?.to_owned(), password }))
            }
        }
    }
}

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<&str> for Secret {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}
