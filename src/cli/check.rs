//! `onramp check`.

use super::{ConfigOptions, Failure, terminal};

pub fn run(options: ConfigOptions) -> Result<(), Failure> {
    let config = options.source().load()?;
    for warning in &config.warnings {
        terminal::note(&format!("warning: {warning}"));
    }
    terminal::print(&format!("ok: digest {}", config.digest))
}
