//! The options of every command that reads a configuration.

use std::path::PathBuf;

use crate::config::{Flags, Source};

#[derive(clap::Args)]
pub struct ConfigOptions {
    /// TOML file (or ONRAMP_CONFIG); ONRAMP_* variables override it, and flags override both
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags,
}

impl ConfigOptions {
    pub fn of_file(config: Option<PathBuf>) -> Self {
        Self { config, flags: Flags::default() }
    }

    pub fn source(self) -> Source {
        let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let variables = std::env::vars_os()
            .map(|(name, value)| (text(name), text(value)))
            .filter(|(name, _)| name.starts_with("ONRAMP_"))
            .collect();
        let named = std::env::var_os("ONRAMP_CONFIG").filter(|path| !path.is_empty());
        Source { file: self.config.or(named.map(PathBuf::from)), variables, flags: self.flags }
    }
}
