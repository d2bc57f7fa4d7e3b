//! What a next hop might read into a node name.

use std::borrow::Cow;

use super::parts::Parts;
use crate::address::layout::escaped_byte;

/// Whether a gateway would take `node` for an address with a scope or an endpoint of its own.
pub fn is_structured(node: &str) -> bool {
    Parts::of(node).is_some()
}

/// Whether a hop that treats `node` as a URI path might find a `.` or `..` segment in it.
pub fn has_dot_segment(node: &str) -> bool {
    let name = unescape_fully(node.as_bytes());
    let path_end = name.iter().position(|byte| matches!(byte, b'?' | b'#'));
    let has_one = |path: &[u8]| {
        path.split(|byte| matches!(byte, b'/' | b'\\'))
            .any(|segment| matches!(segment, b"." | b".."))
    };
    has_one(&name) || path_end.is_some_and(|end| has_one(&name[..end]))
}

/// Reads escapes of escapes too, since each hop on the way may read one layer.
pub fn unescape_fully(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'%') {
        return text.into();
    }
    let mut plain = Vec::with_capacity(text.len());
    for &byte in text {
        plain.push(byte);
        while let Some(byte) = plain.last_chunk::<3>().and_then(|tail| escaped_byte(tail)) {
            plain.truncate(plain.len() - 3);
            plain.push(byte);
        }
    }
    plain.into()
}
