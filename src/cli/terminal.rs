//! Writing results and notes without letting anyone's text drive the terminal.

use std::io::{self, Write};

use super::Failure;

/// Writes one line of a result to standard output, with control characters escaped.
pub fn print(line: &str) -> Result<(), Failure> {
    write(format!("{}\n", printable(line)).as_bytes())
}

/// Writes to standard output byte for byte.
pub fn write(bytes: &[u8]) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(bytes).and_then(|()| stdout.flush()).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Failure::failed(format!("cannot write to standard output: {error}")),
    })
}

/// Writes one line to standard error, with control characters escaped.
pub fn note(line: &str) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(io::stderr(), "{}", printable(line));
}

fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
