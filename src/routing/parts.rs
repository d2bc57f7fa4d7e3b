//! Cuts a structured address into its elements, without judging them.

use crate::address::{
    Scheme,
    layout::{split_authority, split_off, split_scheme, split_scope, without_separator},
};

#[derive(Clone, Copy)]
pub(super) struct Parts<'a> {
    pub scheme: Option<Scheme>,
    /// What follows `//`, with any user info.
    pub authority: Option<&'a str>,
    pub scope: Option<&'a str>,
    pub node: &'a str,
    pub parameters: Option<&'a str>,
}

impl<'a> Parts<'a> {
    /// `None` for a plain node name.
    pub fn of(address: &'a str) -> Option<Self> {
        let (rest, parameters) = split_off(address, '?');
        let (scheme, rest) = split_scheme(rest);
        let (authority, path) = split_authority(rest);
        let (scope, node) = match split_scope(path) {
            Some((scope, node)) => (Some(scope), node),
            None if scheme.is_some() || authority.is_some() => (None, without_separator(path)),
            None => return None,
        };
        Some(Self { scheme, authority, scope, node, parameters })
    }
}
