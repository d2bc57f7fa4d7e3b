//! Text into an address (section 4.3). Each element is checked by the code that sets it.

use std::str::FromStr;

use fluent_uri::{
    component,
    pct_enc::{Encoder, encoder},
};

use super::{
    Address, Endpoint, Error, ErrorKind,
    escape::check,
    layout::{split_authority, split_off, split_scheme, split_scope, without_separator},
};

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (before_fragment, fragment) = split_off(text, '#');
        let (before_query, query) = split_off(before_fragment, '?');
        let (scheme, after_scheme) = split_scheme(before_query);
        let (authority, path) = split_authority(after_scheme);
        let path_start = before_query.len() - path.len();

        let mut address = Self { scheme, ..Self::default() };
        if let Some(authority) = authority {
            let endpoint = authority.parse::<Endpoint>();
            let set = endpoint.and_then(|endpoint| address.set_endpoint(Some(endpoint)));
            set.map_err(|error| error.after(path_start - authority.len()))?;
        }
        address.parse_path(path).map_err(|error| error.after(path_start))?;
        address.set_query(query).map_err(|error| error.after(before_query.len() + 1))?;
        check(fragment.unwrap_or_default(), encoder::Fragment::TABLE)
            .map_err(|error| error.after(before_fragment.len() + 1))?;
        address.fragment = fragment.map(str::to_owned);
        Ok(address)
    }
}

impl Address {
    /// `text` is the path of RFC 3986, which holds both our scope and our path.
    fn parse_path(&mut self, text: &str) -> Result<(), Error> {
        let path = if let Some((scope, path)) = split_scope(text) {
            let has_slash = text.starts_with('/');
            self.spelling.no_slash_before_scope = !has_slash;
            self.set_scope(Some(scope)).map_err(|error| error.after(usize::from(has_slash) + 1))?;
            path
        } else if self.scheme.is_some() || self.endpoint.is_some() {
            without_separator(text)
        } else {
            check_no_scheme(text)?;
            text
        };
        let before = &text[..text.len() - path.len()];
        self.spelling.slash_before_path = before.ends_with('/');
        self.set_path(path).map_err(|error| error.after(before.len()))
    }
}

/// With no scheme of ours before it, a path cannot have a colon in its first segment.
pub(super) fn check_no_scheme(path: &str) -> Result<(), Error> {
    let (name, Some(_)) = split_off(split_off(path, '/').0, ':') else { return Ok(()) };
    if component::Scheme::new(name).is_some() {
        return Err(Error::new(ErrorKind::UnknownScheme, 0));
    }
    check(name, encoder::Path::TABLE)?;
    Err(Error::new(ErrorKind::UnexpectedCharacter, name.len()))
}
