//! The SASL mechanisms that the gateway speaks.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mechanism {
    External,
    ScramSha256,
    Plain,
    Anonymous,
}

impl Mechanism {
    /// The strongest first.
    pub const ALL: [Self; 4] = [Self::External, Self::ScramSha256, Self::Plain, Self::Anonymous];

    pub fn name(self) -> &'static str {
        match self {
            Self::External => "EXTERNAL",
            Self::ScramSha256 => "SCRAM-SHA-256",
            Self::Plain => "PLAIN",
            Self::Anonymous => "ANONYMOUS",
        }
    }

    pub fn named(name: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name().as_bytes().eq_ignore_ascii_case(name))
    }
}
