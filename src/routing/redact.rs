//! Takes the secrets out of an address, so that it can be logged.

use super::{Endpoint, parts::split_parameters};

const HIDDEN: &str = "***";

/// Replaces user info and parameter values with `***`, in any text, however malformed.
/// Control characters stay: escaping them is for whoever prints the result.
pub fn redact(address: &str) -> String {
    let address = hide_user_info(address);
    match split_parameters(&address) {
        (_, None | Some("")) => address,
        (rest, Some(parameters)) => {
            let pairs: Vec<_> = parameters.split('&').map(hide_value).collect();
            format!("{rest}?{}", pairs.join("&"))
        }
    }
}

fn hide_user_info(address: &str) -> String {
    let mut shown = String::with_capacity(address.len());
    let mut rest = address;
    // The start counts as an endpoint too, for `user:password@host` with its scheme forgotten.
    let mut after_slashes = false;
    loop {
        if let Some(end) = user_info_end(rest, after_slashes) {
            // A `?` that is hidden here may as well have begun the parameters.
            if rest[..end].contains('?') {
                return shown + HIDDEN;
            }
            shown.push_str(HIDDEN);
            rest = &rest[end..];
        }
        let Some(slashes) = rest.find("//") else { return shown + rest };
        shown.push_str(&rest[..slashes + 2]);
        rest = &rest[slashes + 2..];
        after_slashes = true;
    }
}

/// The position of the `@` that ends the user info with which `text` starts.
fn user_info_end(text: &str, after_slashes: bool) -> Option<usize> {
    let authority = &text[..text.find(['/', '?']).unwrap_or(text.len())];
    if !after_slashes {
        return authority.rfind('@').filter(|&end| authority[..end].contains(':'));
    }
    // A password with a bare `/` or `?` in it runs on past what looks like the endpoint.
    let spilled = authority.contains(':') && Endpoint::read(None, authority).is_none();
    if spilled { text.rfind('@') } else { authority.rfind('@') }
}

fn hide_value(pair: &str) -> String {
    match pair.split_once('=') {
        // A pair with no value may be a bare token, and its `=` base64 padding.
        Some((name, value)) if value.contains(|c| c != '=') => format!("{name}={HIDDEN}"),
        _ => HIDDEN.to_owned(),
    }
}
