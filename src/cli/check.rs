//! `onramp check`.

use super::{ConfigOptions, Failure, terminal};

pub fn run(options: ConfigOptions) -> Result<(), Failure> {
    let config = options.source().load()?;
    for warning in &config.warnings {
        terminal::note(&format!("warning: {warning}"));
    }
    let counts = [
        (config.listeners.len(), "listener"),
        (config.settings.table.routes().count(), "route"),
        (config.upstreams.len(), "upstream"),
    ];
    let counts = counts.map(|(n, noun)| format!("{n} {noun}{}", if n == 1 { "" } else { "s" }));
    terminal::print(&format!("ok: {}, digest {}", counts.join(", "), config.digest))
}
