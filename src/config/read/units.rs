//! Sizes such as `16MiB`.

const BINARY_UNITS: [(&str, u64); 4] =
    [("TiB", 1 << 40), ("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
const DECIMAL_UNITS: [(&str, u64); 5] =
    [("GB", 1_000_000_000), ("MB", 1_000_000), ("kB", 1_000), ("B", 1), ("", 1)];

/// Refuses `16M`, `1,5MiB` and `1.024KiB`, each of which has two readings.
pub fn parse_size(text: &str) -> Option<usize> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let mut units = BINARY_UNITS.iter().chain(&DECIMAL_UNITS);
    let (_, factor) = units.find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
    let (whole, fraction) = number.trim().split_once('.').unwrap_or((number.trim(), ""));
    let scale = *[1, 10, 100].get(fraction.len())?;
    let scaled = format!("{whole}{fraction}").parse::<u64>().ok()?.checked_mul(*factor)?;
    usize::try_from(scaled / scale).ok()
}

pub fn show_size(size: usize) -> String {
    let size = size as u64;
    match BINARY_UNITS.iter().find(|(_, factor)| size >= *factor && size.is_multiple_of(*factor)) {
        Some((name, factor)) => format!("{}{name}", size / factor),
        None => size.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_sizes_with_any_unit() {
        let cases = [
            ("512", 512),
            ("512B", 512),
            ("64KiB", 65_536),
            ("16 mib", 16 << 20),
            ("1.5GiB", 3 << 29),
            ("10MB", 10_000_000),
            ("2kB", 2_000),
        ];
        for (text, size) in cases {
            assert_eq!(parse_size(text), Some(size), "{text}");
            assert_eq!(parse_size(&show_size(size)), Some(size), "{text}");
        }
    }

    #[test]
    fn refuses_what_is_ambiguous_or_too_large() {
        for text in ["", "MiB", "16M", "1,5MiB", "1.024KiB", "-1", "1 000", "99999999999TiB"] {
            assert_eq!(parse_size(text), None, "{text}");
        }
    }
}
