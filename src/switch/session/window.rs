//! Session windows (2.5.6). They belong to one hop.
//!
//! A window counts frames, but memory is bounded in bytes, so ours is sized from the frames that
//! the peer has lately sent.

use super::{Phase, SessionId};
use crate::switch::Circuit;
use crate::switch::fault::Fault;
use crate::wire::Serial;
use crate::wire::performative::{Begin, Flow, LinkFlow, Window};

const SMALLEST: u32 = 2;
const LARGEST: u32 = 8192;
/// We never limit what we send by this. Some peers keep it in a signed number.
const OUTGOING_WINDOW: u32 = i32::MAX as u32;

#[derive(Debug)]
pub(in crate::switch) struct Windows {
    next_incoming: Serial,
    /// How many more frames the peer may send.
    incoming_left: u32,
    incoming_size: u32,
    recent_frames: usize,
    recent_bytes: usize,
    is_withheld: bool,
    next_outgoing: Serial,
    /// How many more frames we may send.
    outgoing_left: u32,
}

impl Windows {
    pub fn new(budget: usize, frame_size: usize, first_id: Serial) -> Self {
        let size = frames_in(budget, frame_size);
        Self {
            next_incoming: Serial(0),
            incoming_left: size,
            incoming_size: size,
            recent_frames: 0,
            recent_bytes: 0,
            is_withheld: false,
            next_outgoing: first_id,
            outgoing_left: 0,
        }
    }

    /// Before it is first offered.
    pub fn cap(&mut self, frames: u32) {
        self.incoming_size = self.incoming_size.min(frames);
        self.incoming_left = self.incoming_left.min(frames);
    }

    pub fn on_begin(&mut self, begin: &Begin) {
        self.next_incoming = begin.next_outgoing_id;
        self.outgoing_left = begin.incoming_window;
    }

    fn on_flow(&mut self, theirs: &Window, first_id: Serial) {
        let counted_from = theirs.next_incoming_id.unwrap_or(first_id);
        self.outgoing_left = self.next_outgoing.left_of(theirs.incoming_window, counted_from);
    }

    /// Returns whether the window should now be reopened. A peer that overruns it is not
    /// punished: the bound on buffered bytes stops it.
    #[inline]
    pub fn count_incoming(&mut self, bytes: usize) -> bool {
        self.next_incoming = self.next_incoming.plus(1);
        self.incoming_left = self.incoming_left.saturating_sub(1);
        self.recent_frames += 1;
        self.recent_bytes += bytes;
        self.incoming_left <= self.incoming_size / 2
    }

    #[inline]
    pub fn count_outgoing(&mut self) {
        self.next_outgoing = self.next_outgoing.plus(1);
        self.outgoing_left -= 1;
    }

    #[inline]
    pub fn may_send(&self) -> bool {
        self.outgoing_left > 0
    }

    /// Whether the peer is kept waiting for a new window.
    pub fn is_withheld(&self) -> bool {
        self.is_withheld
    }

    pub fn state(&self) -> Window {
        Window {
            next_incoming_id: Some(self.next_incoming),
            incoming_window: self.incoming_left,
            next_outgoing_id: self.next_outgoing,
            outgoing_window: OUTGOING_WINDOW,
        }
    }

    /// A window is never taken back: some peers would read the shortfall as a huge one.
    fn reopen(&mut self, budget: usize, cap: u32) {
        let frames = std::mem::take(&mut self.recent_frames).max(1);
        self.incoming_size = frames_in(budget, std::mem::take(&mut self.recent_bytes) / frames);
        self.incoming_size = self.incoming_size.min(cap);
        self.incoming_left = self.incoming_left.max(self.incoming_size);
        self.is_withheld = false;
    }
}

pub(super) fn frames_in(budget: usize, frame_size: usize) -> u32 {
    u32::try_from(budget / frame_size.max(1)).unwrap_or(LARGEST).clamp(SMALLEST, LARGEST)
}

impl Circuit {
    pub(super) fn on_flow(&mut self, id: SessionId, flow: &Flow) -> Result<(), Fault> {
        self.sessions[id].window.on_flow(&flow.window, self.settings.first_serial);
        match flow.handle {
            Some(handle) => self.on_link_flow(self.link_at(id, handle)?, &flow.link),
            None if flow.link.echo => self.send_session_flow(id),
            None => {}
        }
        self.flush_queue(id);
        Ok(())
    }

    /// False while what the session has already sent is still piled up.
    pub(super) fn reopen_window(&mut self, id: SessionId) -> bool {
        let budget = self.session_budget();
        let session = &mut self.sessions[id];
        let is_full = |leg| self.legs.get(leg).is_some_and(|leg| leg.output.len() > budget);
        session.jammed_leg = session.jammed_leg.filter(|&leg| is_full(leg));
        let (is_jammed, is_backed_up) = (session.jammed_leg.is_some(), session.backlog > budget);
        if is_jammed || (is_backed_up && !self.owes_rest_of_reply(id)) {
            if !std::mem::replace(&mut self.sessions[id].window.is_withheld, true) {
                self.watch_for_stalls();
            }
            return false;
        }
        let cap = self.next_window_cap(id).min(self.frames_that_the_client_can_absorb(id));
        self.sessions[id].window.reopen(budget, cap);
        self.send_session_flow(id);
        true
    }

    /// What the client's own window takes, and one budget more, if every frame is of the largest size.
    ///
    /// An upstream then cannot fill the circuit, so it is still read when the client has.
    fn frames_that_the_client_can_absorb(&self, id: SessionId) -> u32 {
        let (session, frame_size) = (&self.sessions[id], self.settings.limits.frame_size);
        let partners = session.parent.iter().chain(&session.children);
        let mut partners = partners.filter_map(|&partner| self.sessions.get(partner));
        let Some(sink) = partners.find(|it| it.leg == self.client && session.leg != self.client)
        else {
            return u32::MAX;
        };
        // Our own fields may be longer than the upstream's were.
        let pieces = frame_size / self.legs[sink.leg].peer_max_frame + 1;
        let taken = sink.window.outgoing_left / pieces as u32;
        taken.saturating_add(frames_in(self.session_budget(), frame_size))
    }

    fn send_session_flow(&mut self, id: SessionId) {
        let session = &self.sessions[id];
        if session.phase == Phase::Begun {
            let flow = Flow { window: session.window.state(), handle: None, link: LinkFlow::NONE };
            self.legs[session.leg].send(session.channel, |out| flow.write(out));
        }
    }
}
