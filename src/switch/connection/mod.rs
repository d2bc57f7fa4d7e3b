//! One leg of a circuit: an AMQP connection, from open to close.

mod closing;
mod greeting;
mod input;
mod liveness;
mod making;
mod opening;
mod output;
mod own_open;
mod unfinished;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub(super) use greeting::Greeting;
pub(super) use opening::{check_frame_size, heartbeat_interval};
pub(super) use output::Output;
pub use own_open::refusal;
pub(super) use own_open::{ROUTER, bare_open, write_answering_open};
pub(super) use unfinished::feed;

use super::fault::Fault;
use super::numbering::{OurNumbers, PeerNumbers};
use super::pressure::Backlog;
use super::session::SessionId;
use super::{Party, Peer, Site, Traffic};
use crate::routing::{Masquerade, Scope, Upstream};
use crate::wire::Channel;
use crate::wire::frame::{self, Kind};

/// Who is at the other end.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Side {
    Client,
    Dialled(Peer),
    /// Another circuit, which brings replies.
    Visitor,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Dialling,
    /// Waiting for the peer's open.
    Opening,
    Open,
    /// Our close is written. Nothing may follow it.
    Closing,
    /// Nothing more is read, and the leg goes once its output has left.
    Closed,
}

pub(super) struct Connection {
    pub side: Side,
    pub phase: Phase,
    pub was_open: bool,
    /// We have sent an upstream our open, and it has not yet begun any session.
    pub is_on_trial: bool,
    /// We close as soon as all that waits for this leg has been sent.
    pub leaving: bool,
    pub got_close: bool,
    /// What our close will say, or why the leg failed.
    pub fault: Option<Fault>,
    /// For the peer's open, or for the end of the closing.
    pub deadline: Option<Instant>,

    /// An unfinished frame, or what was read before a rest began.
    input: Vec<u8>,
    pub output: Output,
    /// Bytes of the frames that are parked on their way to this leg.
    pub parked_bytes: usize,
    /// The output's and the parked bytes before the batch that is being read.
    pub marks: (usize, usize),
    pub paused_for: Option<Backlog>,
    pub paused_since: Instant,
    /// The peer is over its message rate, or has asked for much work at once.
    pub resting_until: Option<Instant>,
    effort: usize,

    /// What we told the peer, which a reload cannot take back.
    our_max_frame: usize,
    our_idle_timeout: Duration,
    /// Set on a pipe to a trunk: the largest frame that its line can bring.
    pub shared_frame_size: Option<usize>,
    /// On such a pipe, the sessions whose first window was not enough.
    pub busy_sessions: usize,
    pub peer_max_frame: usize,
    pub peer_channel_max: u16,
    heartbeat_interval: Option<Duration>,
    pub last_read: Instant,
    pub last_write: Instant,

    pub sessions: OurNumbers<SessionId>,
    pub peer_channels: PeerNumbers<SessionId>,
    pub link_count: usize,
    /// The scope that last led here. Links that the upstream attaches are judged in it.
    pub scope: Option<Scope>,
    /// A coordinator link has gone to this leg.
    pub has_transactions: bool,
    /// Parked transfers that belong to a transaction, and that its discharge must not overtake.
    pub parked_transactional: usize,
    /// Since the driver last asked.
    pub traffic: Traffic,
}

impl Connection {
    pub fn wants_input(&self) -> bool {
        self.phase < Phase::Closed && self.paused_for.is_none() && self.resting_until.is_none()
    }

    /// Whether new sessions and links may use it.
    pub fn is_usable(&self) -> bool {
        self.phase <= Phase::Open && !self.leaving && !self.got_close
    }

    pub fn buffered(&self) -> usize {
        self.input.len() + self.output.len() + self.parked_bytes
    }

    pub fn upstream(&self) -> Option<&Arc<Upstream>> {
        match &self.side {
            Side::Dialled(Peer::Upstream(upstream)) => Some(upstream),
            _ => self.dialled_site().map(|site| &site.upstream),
        }
    }

    pub fn dialled_site(&self) -> Option<&Arc<Site>> {
        match &self.side {
            Side::Dialled(Peer::Site(site)) => Some(site),
            _ => None,
        }
    }

    /// Makes it a pipe to `site`'s trunk, whose line has a frame size and heartbeats of its own.
    pub fn share_with(&mut self, site: &Site) {
        self.shared_frame_size = Some(site.frame_size);
        self.our_max_frame = usize::MAX;
    }

    pub fn is_pipe(&self) -> bool {
        matches!(self.side, Side::Visitor | Side::Dialled(Peer::Circuit(_)))
    }

    pub fn masquerade(&self) -> Option<&Masquerade> {
        self.upstream()?.masquerade.as_ref()
    }

    pub fn party(&self) -> Party {
        if self.side == Side::Client { Party::Client } else { Party::Upstream }
    }

    /// Writes one frame, unless our close has gone before it.
    #[inline(always)]
    pub fn send(&mut self, channel: Channel, write_body: impl FnOnce(&mut Vec<u8>)) {
        if self.phase < Phase::Closing {
            frame::write(self.output.buffer(), Kind::Amqp, channel, write_body);
        }
    }

    /// Like [`Self::send`], for a frame with a peer's fields in it. False if it is too large.
    #[inline]
    #[must_use]
    pub fn try_send(&mut self, channel: Channel, write_body: impl FnOnce(&mut Vec<u8>)) -> bool {
        let before = self.output.len();
        self.send(channel, write_body);
        let fits = self.output.len() - before <= self.peer_max_frame;
        if !fits {
            self.output.truncate(before);
        }
        fits
    }
}
