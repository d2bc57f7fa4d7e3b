//! The `[log]` table.

use tracing::level_filters::LevelFilter;

use super::Result;
use super::read::Table;

pub(super) const KEYS: &[&str] = &["level", "format"];
const LEVELS: [(&str, LevelFilter); 5] = [
    ("error", LevelFilter::ERROR),
    ("warn", LevelFilter::WARN),
    ("info", LevelFilter::INFO),
    ("debug", LevelFilter::DEBUG),
    ("trace", LevelFilter::TRACE),
];
const FORMATS: [(&str, LogFormat); 2] = [("text", LogFormat::Text), ("json", LogFormat::Json)];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Log {
    pub level: LevelFilter,
    pub format: LogFormat,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

impl Default for Log {
    fn default() -> Self {
        Self { level: LevelFilter::INFO, format: LogFormat::Text }
    }
}

impl Log {
    pub(super) fn read(table: Table) -> Result<Self> {
        let default = Self::default();
        Ok(Self {
            level: table.or("level", default.level, |entry| entry.choice(&LEVELS))?,
            format: table.or("format", default.format, |entry| entry.choice(&FORMATS))?,
        })
    }
}
