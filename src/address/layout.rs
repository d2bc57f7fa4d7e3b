//! Where the elements lie in an address. The strict parser and the forwarding path agree on this.

use super::Scheme;

/// Splits at the first `delimiter`, if there is one.
pub(crate) fn split_off(text: &str, delimiter: char) -> (&str, Option<&str>) {
    text.split_once(delimiter).map_or((text, None), |(before, after)| (before, Some(after)))
}

pub(crate) fn split_scheme(text: &str) -> (Option<Scheme>, &str) {
    text.split_once(':')
        .and_then(|(name, rest)| Some((Some(Scheme::from_name(name)?), rest)))
        .unwrap_or((None, text))
}

/// Splits `//authority/path`. `text` ends before any parameters.
pub(crate) fn split_authority(text: &str) -> (Option<&str>, &str) {
    let Some(rest) = text.strip_prefix("//") else { return (None, text) };
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    (Some(authority), path)
}

/// Splits `(scope)/rest` or `/(scope)/rest`, whose slash and rest are optional, into the text in
/// the parentheses and the rest. `path` ends before any parameters.
pub(crate) fn split_scope(path: &str) -> Option<(&str, &str)> {
    let inside = without_separator(path).strip_prefix('(')?;
    let (scope, rest) = inside.split_at(inside.find(['(', ')', '/'])?);
    let rest = rest.strip_prefix(')')?;
    (rest.is_empty() || rest.starts_with('/')).then(|| (scope, without_separator(rest)))
}

/// The first slash after a scheme, endpoint or scope is not part of what follows.
pub(crate) fn without_separator(path: &str) -> &str {
    path.strip_prefix('/').unwrap_or(path)
}

/// The bytes of `text`, with escapes read once. A `%` that starts no escape stays.
pub(crate) fn unescape(text: &str) -> impl Iterator<Item = u8> {
    let mut rest = text.as_bytes();
    std::iter::from_fn(move || {
        let (byte, width) = escaped_byte(rest).map_or((*rest.first()?, 1), |byte| (byte, 3));
        rest = &rest[width..];
        Some(byte)
    })
}

/// The byte that `text` starts with as `%XX`.
pub(crate) fn escaped_byte(text: &[u8]) -> Option<u8> {
    let &[b'%', high, low, ..] = text else { return None };
    let digit = |byte| char::from(byte).to_digit(16);
    u8::try_from(digit(high)? * 16 + digit(low)?).ok()
}
