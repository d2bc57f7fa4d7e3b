//! Cuts a structured address into its elements, without judging them.

use crate::address::{
    Scheme,
    layout::{split_scope, without_separator},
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
        let (rest, parameters) = split_parameters(address);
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

pub(super) fn split_parameters(address: &str) -> (&str, Option<&str>) {
    address.split_once('?').map_or((address, None), |(rest, parameters)| (rest, Some(parameters)))
}

fn split_scheme(text: &str) -> (Option<Scheme>, &str) {
    text.split_once(':')
        .and_then(|(name, rest)| Some((Some(Scheme::from_name(name)?), rest)))
        .unwrap_or((None, text))
}

fn split_authority(text: &str) -> (Option<&str>, &str) {
    let Some(rest) = text.strip_prefix("//") else { return (None, text) };
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    (Some(authority), path)
}
