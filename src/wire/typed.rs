//! The only door to `serde_amqp`, whose decoder recurses without a limit.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::frame::{self, Kind};
use super::{Channel, DecodeError, Value, bounds};

const MAX_DEPTH: usize = 16;

/// Decodes the value that starts `bytes`, such as a frame's body.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    let (value, _) = Value::split(bytes)?;
    bounds::check(value, MAX_DEPTH)?;
    serde_amqp::from_slice(value.bytes()).map_err(|_| DecodeError::Expected("well-typed fields"))
}

/// Writes a frame on channel 0 with `body` in it.
pub fn write(
    out: &mut Vec<u8>,
    kind: Kind,
    body: &impl Serialize,
) -> Result<(), serde_amqp::Error> {
    let body = serde_amqp::to_vec(body)?;
    frame::write(out, kind, Channel(0), |out| out.extend_from_slice(&body));
    Ok(())
}
