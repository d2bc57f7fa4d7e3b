//! The parts of a node name that some broker reads as more than a name.
//!
//! A wildcard never stands for these, or `public.*` would allow `public.a,secret`.

use crate::address::layout::escaped_byte;

pub(super) fn is_special(name: &[u8], at: usize) -> bool {
    let before = at.checked_sub(1).map(|before| name[before]);
    let after = name.get(at + 1).copied();
    match name[at] {
        // A list of destinations; wildcards; options.
        b',' | b'*' | b'#' | b'>' | b'?' => true,
        // `address::queue` reaches the queue, whatever the address.
        b':' => before == Some(b':') || after == Some(b':'),
        // MQTT's wildcard for one level.
        b'+' => is_boundary(before) && is_boundary(after),
        // A node that manages another, as `orders/$management` does.
        b'$' => matches!(before, None | Some(b'/' | b'\\')),
        // A name may be cut short or trimmed at one of these.
        byte if byte.is_ascii_control() => true,
        // An escape can spell any of the above.
        _ => (at.saturating_sub(2)..=at).any(|start| escaped_byte(&name[start..]).is_some()),
    }
}

fn is_boundary(neighbour: Option<u8>) -> bool {
    matches!(neighbour, None | Some(b'/' | b'.'))
}
