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
    let uplinks = Some((config.uplinks.len(), "uplink")).filter(|&(n, _)| n > 0);
    let words = |(n, noun)| format!("{n} {noun}{}", if n == 1 { "" } else { "s" });
    let counts = Vec::from_iter(counts.into_iter().chain(uplinks).map(words));
    terminal::print(&format!("ok: {}, digest {}", counts.join(", "), config.digest))
}
