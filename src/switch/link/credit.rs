//! Link credit (2.6.7). Across a splice it travels end to end, and the gateway only watches it.

use super::{Basis, Duty, LinkId, Phase};
use crate::switch::Circuit;
use crate::switch::delivery::Inflow;
use crate::wire::Serial;
use crate::wire::performative::{LinkFlow, Role};

#[derive(Debug, Clone, Copy)]
pub(in crate::switch) struct Credit {
    initial: Serial,
    pub count: Serial,
    pub left: u32,
    /// Deliveries that came on this link and that the gateway did not pass on. Its peer's
    /// delivery-count is this far ahead of the one at the other end of the splice.
    pub skipped: u32,
    /// The receiver's last flow asked for a drain.
    pub drain: bool,
}

impl Credit {
    pub fn starting_at(count: Option<Serial>) -> Self {
        let count = count.unwrap_or_default();
        Self { initial: count, count, left: 0, skipped: 0, drain: false }
    }

    /// Credit may be given before the sender's attach says where its count starts.
    pub fn restart_at(&mut self, count: Option<Serial>) {
        *self = Self { left: self.left, drain: self.drain, ..Self::starting_at(count) };
    }

    #[inline]
    pub fn spend(&mut self, deliveries: u32) {
        self.count = self.count.plus(deliveries);
        self.left = self.left.saturating_sub(deliveries);
    }

    fn hear_receiver(&mut self, flow: &LinkFlow) {
        self.drain = flow.drain;
        if let Some(credit) = flow.credit {
            self.left = self.count.left_of(credit, flow.delivery_count.unwrap_or(self.initial));
        }
    }

    /// A sender moves its count on when it drains.
    fn hear_sender(&mut self, flow: &LinkFlow) {
        if let Some(count) = flow.delivery_count {
            self.left = count.left_of(self.left, self.count);
            self.count = count;
        }
    }

    pub fn flow(&self) -> LinkFlow<'static> {
        LinkFlow { delivery_count: Some(self.count), credit: Some(self.left), ..LinkFlow::NONE }
    }
}

impl Circuit {
    pub(in crate::switch) fn on_link_flow(&mut self, id: LinkId, flow: &LinkFlow) {
        let link = &mut self.links[id];
        match link.role {
            Role::Sender => link.credit.hear_receiver(flow),
            Role::Receiver => link.credit.hear_sender(flow),
        }
        match &link.duty {
            &Duty::Spliced(twin) => return self.splice_flow(id, twin, flow),
            Duty::Inbox(_) => self.on_inbox_flow(id, flow.drain),
            Duty::Branch(_) => self.on_branch_flow(id, flow.drain),
            Duty::Feed(feed) => {
                let inbox = feed.inbox;
                self.tend_link_later(inbox);
            }
            Duty::Relay(_) => self.tend_link_later(id),
            Duty::None => {}
        }
        if flow.echo && self.links[id].phase == Phase::Attached {
            self.send_flow_past_hold(id, &self.links[id].credit.flow());
        }
    }

    fn splice_flow(&mut self, id: LinkId, twin: LinkId, flow: &LinkFlow) {
        if let Err(fault) = self.check_acquisition(twin, flow) {
            return self.fail_link(id, fault);
        }
        let is_withheld = self.draining && !flow.drain && !self.outlasts_drain(twin);
        let skipped_here = self.links[id].credit.skipped;
        let keeps_head = matches!(self.links[id].inflow, Inflow::Head(..));
        let is_taking = self.is_taking(twin);
        let Some(onward) = self.links.get_mut(twin) else { return };
        let mut flow = *flow;
        if onward.role == Role::Receiver {
            if is_withheld {
                return;
            }
            let skipped = onward.credit.skipped;
            let count = flow.delivery_count.or((skipped > 0).then_some(onward.credit.initial));
            flow.delivery_count = count.map(|count| count.plus(skipped));
            onward.credit.hear_receiver(&flow);
        } else if !is_taking {
            // It gets no more messages, and has a count of its own if it was an inbox.
            return;
        } else {
            flow.delivery_count = flow.delivery_count.map(|count| count.minus(skipped_here));
            if keeps_head {
                flow = flow.before_last_delivery();
            }
        }
        self.send_flow(twin, &flow);
    }

    /// Our own count on a link on which we send moves when the flow that says so may go.
    pub(in crate::switch) fn commit_flow(&mut self, id: LinkId, flow: &LinkFlow) {
        let link = &mut self.links[id];
        if link.role == Role::Sender {
            link.credit.hear_sender(flow);
        }
    }

    /// Gives back the credit of a delivery that the receiver will never see.
    pub(in crate::switch) fn refund(&mut self, id: LinkId) {
        let link = &mut self.links[id];
        if matches!(link.duty, Duty::Spliced(_)) {
            link.credit.skipped = link.credit.skipped.wrapping_add(1);
            let (credit, drain) = (link.credit.left.saturating_add(1), link.credit.drain);
            if !self.draining && self.links[id].phase == Phase::Attached {
                self.give_credit(id, credit, drain);
            }
        } else if let Duty::Feed(feed) = &link.duty {
            let inbox = feed.inbox;
            self.tend_link_later(inbox);
        } else {
            self.tend_link_later(id);
        }
    }

    pub(in crate::switch) fn give_credit(&mut self, id: LinkId, credit: u32, drain: bool) {
        let link = &mut self.links[id];
        link.credit.left = credit;
        let flow = LinkFlow { drain, ..link.credit.flow() };
        self.send_flow(id, &flow);
    }

    /// Answers a drain on a link whose sender is the gateway itself.
    pub(in crate::switch) fn use_up_credit(&mut self, id: LinkId) {
        let credit = &mut self.links[id].credit;
        credit.count = credit.count.plus(std::mem::take(&mut credit.left));
        let flow = LinkFlow { drain: true, ..credit.flow() };
        self.send_flow_past_hold(id, &flow);
    }

    /// Whether what arrives on a link finishes work that is in flight, and does not begin more.
    pub(in crate::switch) fn outlasts_drain(&self, id: LinkId) -> bool {
        let Some(link) = self.links.get(id) else { return false };
        let is_reply = link.permit.as_ref().is_some_and(|permit| permit.basis == Basis::Reply);
        is_reply
            || link.terms.is_coordinator
            || link.duty.counterparts().take(1).any(|onward| self.is_reply_receiver(onward))
    }
}
