//! Sessions. Each of a peer's sessions has a session of its own on every leg that it uses.

mod beginning;
mod ending;
mod shared_window;
mod window;

use std::collections::VecDeque;
use std::time::Instant;

pub(super) use window::Windows;

use super::delivery::{Parked, Unsettled};
use super::fault::Fault;
use super::link::{Link, LinkId};
use super::numbering::{OurNumbers, PeerNumbers};
use super::{Circuit, LegId};
use crate::wire::performative::Performative;
use crate::wire::{Channel, DeliveryId};

slotmap::new_key_type! {
    pub(super) struct SessionId;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    /// Our begin waits for the connection to open.
    Waiting,
    /// Our begin waits for its answer.
    Beginning,
    Begun,
    /// Our end is written. Nothing may follow it.
    Ending,
}

pub(super) struct Session {
    pub leg: LegId,
    pub channel: Channel,
    pub phase: Phase,
    /// We end it as soon as all that waits for it has been sent.
    pub leaving: bool,
    pub got_end: bool,
    /// What our end will say.
    pub fault: Option<Fault>,
    pub deadline: Option<Instant>,
    in_chores: bool,

    /// The session for which we began this one. `None` if the peer began it.
    pub parent: Option<SessionId>,
    pub children: Vec<SessionId>,
    /// It was begun for one link of the gateway's own, and ends with its last link.
    pub is_solo: bool,

    pub links: OurNumbers<LinkId>,
    pub peer_handles: PeerNumbers<LinkId>,
    pub peer_handle_max: u32,
    /// Links whose attach we have sent and the peer has not answered, oldest first.
    pub offered: VecDeque<LinkId>,

    pub window: Windows,
    /// It counts among its leg's `busy_sessions`.
    is_busy: bool,
    pub next_delivery_id: DeliveryId,
    pub incoming: Unsettled,
    pub outgoing: Unsettled,

    /// Frames that wait for the peer's begin or window, in the order in which they came.
    pub queue: VecDeque<Parked>,
    pub parked_detaches: usize,
    pub last_progress: Instant,
    /// Frames for this session that are parked anywhere.
    pub parked_frames: usize,
    /// Bytes from this session that are parked anywhere.
    pub backlog: usize,
    /// A leg whose full output this session has added to.
    pub jammed_leg: Option<LegId>,
}

impl Session {
    /// Whether new links may use it.
    pub fn is_usable(&self) -> bool {
        self.phase < Phase::Ending && !self.leaving && !self.got_end
    }
}

impl Circuit {
    /// An error here ends the session.
    #[inline]
    pub(super) fn on_session_frame(&mut self, session: SessionId, performative: &Performative) {
        let is_ending = self.sessions[session].phase == Phase::Ending;
        let handled = match performative {
            // After our end, only answers and outcomes still matter.
            Performative::Transfer(..) | Performative::Flow(_) if is_ending => Ok(()),
            Performative::Transfer(transfer, payload) => {
                self.on_transfer(session, transfer, payload)
            }
            Performative::Disposition(disposition) => {
                self.on_disposition(session, disposition);
                Ok(())
            }
            Performative::Flow(flow) => self.on_flow(session, flow),
            Performative::Attach(attach) => self.on_attach(session, attach),
            Performative::Detach(detach) => self.on_detach(session, detach),
            _ => Ok(()),
        };
        if let (Err(fault), false) = (handled, is_ending) {
            self.abort_session(session, fault);
        }
    }

    /// Whether the peer can be told anything new on this session.
    pub(super) fn is_in_use(&self, id: SessionId) -> bool {
        let session = &self.sessions[id];
        session.is_usable() && self.legs[session.leg].is_usable()
    }

    pub(super) fn links_of(&self, session: SessionId) -> impl Iterator<Item = &Link> {
        self.sessions[session].links.values().map(|link| &self.links[link])
    }

    /// Has the session looked at when this batch ends.
    #[inline]
    pub(super) fn tend_session_later(&mut self, id: SessionId) {
        if !std::mem::replace(&mut self.sessions[id].in_chores, true) {
            self.chores.sessions.push(id);
            self.chores.again = true;
        }
    }

    pub(super) fn tend_sessions(&mut self) {
        let mut due = std::mem::take(&mut self.chores.sessions);
        due.retain(|&id| {
            let Some(session) = self.sessions.get(id) else { return false };
            let is_done =
                if session.is_usable() { self.reopen_window(id) } else { self.try_to_end(id) };
            self.sessions.get_mut(id).is_some_and(|session| {
                session.in_chores = !is_done;
                !is_done
            })
        });
        due.append(&mut self.chores.sessions);
        self.chores.sessions = due;
    }
}
