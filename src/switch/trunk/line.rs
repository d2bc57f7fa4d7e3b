//! The real connection.

use std::time::{Duration, Instant};

use super::session::SessionKey;
use crate::policy::Limits;
use crate::switch::Reason;
use crate::switch::connection::{Output, Phase};
use crate::switch::numbering::{OurNumbers, PeerNumbers};
use crate::wire::Channel;
use crate::wire::frame::{self, Kind, MIN_MAX_SIZE};

/// Some peers keep it in a signed 16-bit number.
pub(super) const CHANNEL_MAX: u16 = i16::MAX as u16;
/// An anchor's begin must fit a frame.
const SMALLEST_FRAME: usize = 2 * 1024;
/// A window counts frames, so with small ones it bounds bytes and still holds many messages.
const LARGEST_FRAME: usize = 16 * 1024;

pub(super) struct Line {
    pub phase: Phase,
    pub got_close: bool,
    pub is_hung_up: bool,
    pub is_gateway: bool,
    /// For the peer's open, or for the end of the closing.
    pub deadline: Option<Instant>,
    /// Why it ended, if not by a plain close.
    pub ending: Option<Reason>,

    /// An unfinished frame.
    pub input: Vec<u8>,
    pub output: Output,
    /// A plain container's open, for its guest.
    pub open: Box<[u8]>,
    /// What our open said, which a reload cannot take back.
    pub frame_size: usize,
    pub idle_timeout: Duration,
    pub peer_max_frame: usize,
    /// How many sessions both ends allow.
    pub capacity: usize,

    pub heartbeat_interval: Option<Duration>,
    pub last_read: Instant,
    pub last_write: Instant,
    /// When we first sent something that needs an answer, since we last heard anything.
    pub asked_at: Option<Instant>,
    /// When it ends for its successor's sake, unless something is heard first.
    pub replaced_at: Option<Instant>,

    pub channels: OurNumbers<SessionKey>,
    pub peer_channels: PeerNumbers<SessionKey>,
}

impl Line {
    pub fn new(limits: &Limits, deadline: Instant, now: Instant) -> Self {
        Self {
            phase: Phase::Opening,
            got_close: false,
            is_hung_up: false,
            is_gateway: false,
            deadline: Some(deadline),
            ending: None,
            input: Vec::new(),
            output: Output::default(),
            open: Box::default(),
            frame_size: limits.frame_size.clamp(SMALLEST_FRAME, LARGEST_FRAME),
            idle_timeout: limits.idle_timeout,
            peer_max_frame: MIN_MAX_SIZE,
            capacity: 0,
            heartbeat_interval: None,
            last_read: now,
            last_write: now,
            asked_at: None,
            replaced_at: None,
            channels: OurNumbers::default(),
            peer_channels: PeerNumbers::default(),
        }
    }

    /// Writes one frame, unless our close has gone before it.
    #[inline]
    pub fn send(&mut self, channel: Channel, write_body: impl FnOnce(&mut Vec<u8>)) {
        if self.phase < Phase::Closing {
            frame::write(self.output.buffer(), Kind::Amqp, channel, write_body);
        }
    }

    pub fn fits(&self, body: &[u8]) -> bool {
        frame::HEADER_SIZE + body.len() <= self.peer_max_frame
    }

    pub fn written(&mut self, count: usize, now: Instant) {
        self.output.advance(count);
        self.last_write = now;
    }

    /// The last channels are kept for answers to the peer's begins, which may cross ours.
    pub fn has_room_to_begin(&self) -> bool {
        let reserve = (self.capacity / 8).max(usize::from(self.capacity > 1));
        self.channels.len() + reserve < self.capacity
    }

    /// One circuit's share of the channels, so that it cannot take them all.
    pub fn pipe_channel_max(&self) -> u16 {
        ((self.capacity / 8).max(4).min(self.capacity).max(1) - 1) as u16
    }
}
