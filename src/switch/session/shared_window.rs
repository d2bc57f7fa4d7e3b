//! Windows on a pipe to a trunk.
//!
//! A socket can be left unread, but a shared connection cannot. So these windows alone must bound
//! the bytes that come, whatever the size of the frames, and all of a leg's together.

use super::SessionId;
use super::window::frames_in;
use crate::switch::{Circuit, LegId};

impl Circuit {
    /// Modest, since most sessions never fill one.
    pub(super) fn first_window_cap(&self, leg: LegId) -> u32 {
        let frame_size = self.legs[leg].shared_frame_size;
        frame_size.map_or(u32::MAX, |size| frames_in(self.session_budget() / 4, size))
    }

    /// The sessions that are busy share two budgets.
    pub(super) fn next_window_cap(&mut self, id: SessionId) -> u32 {
        let budget = self.session_budget();
        let session = &mut self.sessions[id];
        let connection = &mut self.legs[session.leg];
        let Some(frame_size) = connection.shared_frame_size else { return u32::MAX };
        connection.busy_sessions += usize::from(!std::mem::replace(&mut session.is_busy, true));
        frames_in(budget.min(2 * budget / connection.busy_sessions), frame_size)
    }
}
