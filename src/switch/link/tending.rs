//! What is done for links at the end of a batch, and when their deadlines come.

use super::{Duty, LinkId, OurDetach};
use crate::switch::Circuit;

impl Circuit {
    /// Has the link looked at when this batch ends.
    #[inline]
    pub(in crate::switch) fn tend_link_later(&mut self, id: LinkId) {
        if self.links.get_mut(id).is_some_and(|link| !std::mem::replace(&mut link.in_chores, true))
        {
            self.chores.links.push(id);
            self.chores.again = true;
        }
    }

    pub(in crate::switch) fn tend_links(&mut self) {
        let mut due = std::mem::take(&mut self.chores.links);
        due.retain(|&id| {
            let is_done = !self.links.contains_key(id) || self.tend_link(id);
            self.links.get_mut(id).is_some_and(|link| {
                link.in_chores = !is_done;
                !is_done
            })
        });
        due.append(&mut self.chores.links);
        self.chores.links = due;
    }

    /// False while the link waits for something that could change with any batch.
    fn tend_link(&mut self, id: LinkId) -> bool {
        self.release_hold(id);
        let is_done = match self.links[id].duty {
            Duty::Relay(_) => self.tend_relay(id),
            Duty::Inbox(_) => self.tend_inbox(id),
            _ => true,
        };
        let link = &self.links[id];
        if link.our_detach == OurDetach::Sent && link.peer_detach.is_some() {
            self.remove_link(id, None);
            return true;
        }
        is_done && link.hold.is_empty()
    }

    /// A frame has just been held, and must not wait without a deadline.
    pub(in crate::switch) fn watch_hold(&mut self, id: LinkId) {
        let limits = &self.settings.limits;
        match self.links[id].duty {
            Duty::Branch(_) => self.timers.sweep.set(self.now + limits.relay_wait),
            _ => self.timers.sweep.set(self.now + limits.stall_timeout),
        };
    }

    pub(in crate::switch) fn check_link_deadlines(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(id) else { return };
        if self.timers.sweep.is_due(link.deadline, self.now) {
            link.deadline = None;
            self.on_link_overdue(id);
        }
        match self.links[id].duty {
            Duty::Branch(_) => self.check_branch_deadlines(id),
            Duty::Inbox(_) => self.check_inbox_deadlines(id),
            _ => {}
        }
    }
}
