//! Who is at the client's end of a circuit.

use std::sync::Arc;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Identity {
    pub user: Arc<str>,
    /// For an attested user, the name that rules give to all the users of its uplink.
    pub(super) everyone: Option<Arc<str>>,
}

impl Identity {
    /// The user name of every client that did not authenticate.
    pub const ANONYMOUS: &str = "anonymous";

    pub fn user(name: &str) -> Self {
        Self { user: name.into(), everyone: None }
    }

    /// A user whom the gateway at the far end of `uplink` vouches for. No local user has its name.
    pub fn attested(name: &str, uplink: &str) -> Self {
        Self {
            user: format!("{name}@{uplink}").into(),
            everyone: Some(format!("*@{uplink}").into()),
        }
    }

    pub fn anonymous() -> Self {
        Self::user(Self::ANONYMOUS)
    }
}
