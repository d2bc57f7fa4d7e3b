//! The bytes into and out of a handshake.

use super::protocol::{HEADER_SIZE, Layer, Protocol};
use super::sasl::Sasl;
use crate::wire::frame::{self, Kind};
use crate::wire::{Channel, DecodeError};

/// The specification says 512 (5.3.1), but tokens used as passwords are longer.
const SASL_FRAME_SIZE: usize = 16 * 1024;

#[derive(Default)]
pub struct Exchange {
    input: Vec<u8>,
    output: Vec<u8>,
}

impl Exchange {
    /// Call this only when a step asks for input, which keeps the input bounded.
    pub fn receive(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
    }

    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    /// What the peer sent ahead for the next layer.
    pub fn take_rest(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.input)
    }

    pub(super) fn read_header(&mut self) -> Option<Protocol> {
        let protocol = Protocol::recognise(&self.input)?;
        self.input.drain(..HEADER_SIZE.min(self.input.len()));
        Some(protocol)
    }

    pub(super) fn read_frame(&mut self) -> Result<Option<Sasl>, DecodeError> {
        let Some((frame, rest)) = frame::split(&self.input, SASL_FRAME_SIZE)? else {
            return Ok(None);
        };
        if frame.kind != Kind::Sasl {
            return Err(DecodeError::Expected("a SASL frame"));
        }
        let sasl = Sasl::read(frame.body)?;
        self.input = rest.to_vec();
        Ok(Some(sasl))
    }

    pub(super) fn write_header(&mut self, layer: Layer) {
        self.output.extend_from_slice(&layer.header());
    }

    pub(super) fn write_frame(&mut self, sasl: Sasl) {
        frame::write(&mut self.output, Kind::Sasl, Channel(0), |out| sasl.write(out));
    }
}
