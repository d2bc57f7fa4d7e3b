//! Why bytes could not be read.

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("a value runs past the end of what holds it")]
    Truncated,
    #[error("0x{0:02x} is not an AMQP type code")]
    UnknownType(u8),
    #[error("expected {0}")]
    Expected(&'static str),
    #[error("a count does not match the bytes that follow it")]
    BadCount,
    #[error("values are nested more than {0} deep")]
    TooDeep(usize),
    #[error("a frame header is malformed")]
    BadFrameHeader,
    #[error("a frame of {size} bytes is larger than the limit of {limit}")]
    FrameTooLarge { size: usize, limit: usize },
}
