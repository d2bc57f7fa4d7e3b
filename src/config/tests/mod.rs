use super::{Config, Source};

impl Config {
    /// Loads a configuration that must be valid. It needs no listener.
    pub fn from_toml(text: &str) -> Self {
        let source = Source { file: Some("onramp.toml".into()), ..Source::default() };
        Self::read(&source, Some(text.as_bytes())).unwrap_or_else(|error| panic!("{error}"))
    }
}
