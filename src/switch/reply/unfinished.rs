//! Replies of several frames. An inbox takes no other until such a one has ended.
//!
//! The others may wait here, or at an earlier hop for credit, and be the backlog of the very
//! session that must bring the rest. That session's window cannot wait for them.

use crate::switch::Circuit;
use crate::switch::link::{Basis, Duty, LinkId};
use crate::switch::session::SessionId;

impl Circuit {
    /// The first part of a message has come on link `id`, and goes `onward`.
    pub(in crate::switch) fn watch_unfinished_reply(&mut self, id: LinkId, onward: LinkId) {
        let answers = |link: LinkId| {
            self.links[link].permit.as_ref().is_some_and(|permit| permit.basis == Basis::Reply)
        };
        let is_piped = self.legs[self.links[onward].leg].is_pipe();
        if is_piped || self.is_reply_receiver(onward) || answers(id) || answers(onward) {
            self.replies.unfinished.insert(id);
        }
    }

    /// Whether a reply waits for nothing but its own rest, which must come over `session`.
    pub(in crate::switch) fn owes_rest_of_reply(&self, session: SessionId) -> bool {
        self.replies.unfinished.iter().any(|&id| {
            let link = self.links.get(id).filter(|link| link.session == session);
            let onward = link.and_then(|link| self.links.get(link.inflow.onward()?));
            onward.is_some_and(|onward| match &onward.duty {
                Duty::Inbox(inbox) => {
                    inbox.speaker == Some(id) && self.sessions[onward.session].queue.is_empty()
                }
                _ => onward.parked_frames == 0,
            })
        })
    }
}
