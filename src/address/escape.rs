//! Percent-escapes (RFC 3986, section 2.1).

use std::borrow::Cow;

use fluent_uri::pct_enc::{EString, Table, encoder::Data};

use super::{
    Error, ErrorKind,
    layout::{escaped_byte, unescape},
};

/// Escapes every character that has a meaning anywhere in an address.
pub(super) fn encode(text: &str) -> String {
    let mut encoded = EString::<Data>::new();
    encoded.encode_str::<Data>(text);
    encoded.into_string()
}

/// Bytes that are not UTF-8 become U+FFFD.
pub(super) fn decode(text: &str) -> Cow<'_, str> {
    if !text.contains('%') {
        return text.into();
    }
    let bytes: Vec<u8> = unescape(text).collect();
    String::from_utf8_lossy(&bytes).into_owned().into()
}

/// Checks that `text` has only escapes and the characters of `allowed`.
pub(super) fn check(text: &str, allowed: &Table) -> Result<(), Error> {
    text.char_indices().try_for_each(|(at, character)| match character {
        '%' if escaped_byte(&text.as_bytes()[at..]).is_some() => Ok(()),
        '%' => Err(Error::new(ErrorKind::InvalidEscape, at)),
        _ if allowed.allows(character) => Ok(()),
        _ => Err(Error::new(ErrorKind::UnexpectedCharacter, at)),
    })
}
