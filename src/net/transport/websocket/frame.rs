//! WebSocket frames (RFC 6455, 5), decoded in place as they arrive.

use crate::policy::password::random;

const CONTINUATION: u8 = 0x0;
pub const BINARY: u8 = 0x2;
pub const CLOSE: u8 = 0x8;
const PING: u8 = 0x9;
pub const PONG: u8 = 0xa;
const FINAL: u8 = 0x80;
const RESERVED: u8 = 0x70;
const MASKED: u8 = 0x80;
const CONTROL_SIZE: u64 = 125;

/// Which end we are. Only a client masks what it sends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Client,
    Server,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    Closed,
    Violation(&'static str),
}

/// Keeps a frame's header and a ping's body, and never any data.
pub struct Decoder {
    role: Role,
    header: Vec<u8>,
    body: Option<Body>,
    in_message: bool,
    control: Vec<u8>,
    /// The latest ping that is unanswered. Earlier ones need no answer (5.5.3).
    pub ping: Option<Vec<u8>>,
    pub end: Option<End>,
}

#[derive(Clone, Copy)]
struct Body {
    opcode: u8,
    remaining: u64,
    mask: Option<[u8; 4]>,
}

impl Decoder {
    pub fn new(role: Role) -> Self {
        let (header, control) = Default::default();
        Self { role, header, body: None, in_message: false, control, ping: None, end: None }
    }

    /// Moves the data in `bytes` to their start, and returns its length.
    pub fn decode(&mut self, bytes: &mut [u8]) -> usize {
        let (mut read, mut data) = (0, 0);
        while read < bytes.len() && self.end.is_none() {
            if let Some(body) = &mut self.body {
                let length = body.remaining.min((bytes.len() - read) as u64) as usize;
                let piece = read..read + length;
                body.mask = body.mask.map(|mask| apply(mask, &mut bytes[piece.clone()]));
                if body.opcode < CLOSE {
                    bytes.copy_within(piece, data);
                    data += length;
                } else {
                    self.control.extend_from_slice(&bytes[piece]);
                }
                body.remaining -= length as u64;
                read += length;
            } else {
                self.header.push(bytes[read]);
                read += 1;
                self.end = self.read_header().err().map(End::Violation);
            }
            self.finish_body();
        }
        data
    }

    fn read_header(&mut self) -> Result<(), &'static str> {
        let [first, second, ref rest @ ..] = self.header[..] else { return Ok(()) };
        let (masked, short) = (second & MASKED != 0, second & !MASKED);
        let width = match short {
            126 => 2,
            127 => 8,
            _ => 0,
        };
        if rest.len() < width + if masked { 4 } else { 0 } {
            return Ok(());
        }
        let (long, mask) = rest.split_at(width);
        let long = long.iter().fold(0, |length, &byte| length << 8 | u64::from(byte));
        let remaining = if width == 0 { short.into() } else { long };
        let body = Body { opcode: first & 0x0f, remaining, mask: mask.try_into().ok() };
        if first & RESERVED != 0 || masked != (self.role == Role::Server) {
            return Err("a WebSocket frame has a reserved bit set, or the wrong masking");
        }
        match (body.opcode, self.in_message) {
            (BINARY, false) | (CONTINUATION, true) => self.in_message = first & FINAL == 0,
            (CLOSE | PING | PONG, _) if first & FINAL != 0 && remaining <= CONTROL_SIZE => {}
            _ => return Err("a WebSocket frame is not part of a binary message"),
        }
        self.header.clear();
        self.body = Some(body);
        Ok(())
    }

    fn finish_body(&mut self) {
        let Some(body) = self.body.take_if(|body| body.remaining == 0) else { return };
        let control = std::mem::take(&mut self.control);
        match body.opcode {
            PING => self.ping = Some(control),
            CLOSE => self.end = Some(End::Closed),
            _ => {}
        }
    }
}

pub fn encode(out: &mut Vec<u8>, role: Role, opcode: u8, body: &[u8]) {
    let mask = (role == Role::Client).then(random::<4>);
    let masked = if mask.is_some() { MASKED } else { 0 };
    out.reserve(14 + body.len());
    out.push(FINAL | opcode);
    match body.len() {
        length @ ..126 => out.push(masked | length as u8),
        length @ ..65_536 => out.extend([masked | 126, (length >> 8) as u8, length as u8]),
        length => out.extend([masked | 127].into_iter().chain((length as u64).to_be_bytes())),
    }
    out.extend(mask.into_iter().flatten());
    let start = out.len();
    out.extend_from_slice(body);
    if let Some(mask) = mask {
        apply(mask, &mut out[start..]);
    }
}

/// Returns the mask as it stands for the bytes after these.
fn apply(mut mask: [u8; 4], bytes: &mut [u8]) -> [u8; 4] {
    let (words, tail) = bytes.as_chunks_mut();
    for word in words {
        *word = (u32::from_ne_bytes(*word) ^ u32::from_ne_bytes(mask)).to_ne_bytes();
    }
    tail.iter_mut().zip(mask).for_each(|(byte, key)| *byte ^= key);
    mask.rotate_left(tail.len());
    mask
}
