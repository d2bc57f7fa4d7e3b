//! How secrets are kept out of an address that is shown.

pub(crate) const HIDDEN: &str = "***";

/// `a=1&b=2` becomes `a=***&b=***`.
pub(crate) fn hide_values(parameters: &str) -> String {
    parameters.split('&').map(hide_value).collect::<Vec<_>>().join("&")
}

fn hide_value(pair: &str) -> String {
    match pair.split_once('=') {
        // A pair with no value may be a bare token, and its `=` base64 padding.
        Some((name, value)) if value.contains(|c| c != '=') => format!("{name}={HIDDEN}"),
        _ => HIDDEN.to_owned(),
    }
}
