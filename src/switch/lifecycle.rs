//! What the gateway as a whole asks of a circuit: new settings, a drain, a close.

use std::sync::Arc;
use std::time::Instant;

use super::connection::Phase;
use super::fault::Fault;
use super::link::Link;
use super::{Circuit, Condition, Settings};

impl Circuit {
    /// Ends the links that `settings` would not allow. No other link notices.
    pub fn reconfigure(&mut self, settings: Arc<Settings>, now: Instant) {
        self.settings = settings;
        self.replies.forget_decisions();
        self.at(now, |circuit| {
            for link in circuit.links.keys().collect::<Vec<_>>() {
                circuit.judge_again(link);
            }
        });
    }

    /// Takes no new work, and closes once the deliveries in flight have settled.
    pub fn drain(&mut self, now: Instant) {
        self.at(now, |circuit| circuit.draining = true);
    }

    pub fn close(&mut self, condition: Condition, description: &str, now: Instant) {
        self.at(now, |circuit| circuit.close_client(Fault::new(condition, description)));
    }

    pub(super) fn close_if_drained(&mut self) {
        let is_in_flight = |link: &Link| link.parked_frames > 0 || link.inflow.id().is_some();
        if self.draining && self.unsettled == 0 && !self.links.values().any(is_in_flight) {
            self.close_client(shutting_down());
        }
    }

    fn close_client(&mut self, fault: Fault) {
        if self
            .legs
            .get(self.client)
            .is_some_and(|client| client.phase <= Phase::Open && !client.got_close)
        {
            self.abort_leg(self.client, fault);
            self.chores.again = true;
        }
    }

    /// A link for replies finishes work that is in flight, so a drain lets it attach.
    pub(super) fn check_taking_work(&self, is_for_replies: bool) -> Result<(), Fault> {
        match (self.draining && !is_for_replies, self.shared.is_refusing()) {
            (true, _) => Err(shutting_down()),
            (_, true) => Err(unaudited()),
            _ => Ok(()),
        }
    }
}

pub(super) fn shutting_down() -> Fault {
    Fault::new(Condition::ConnectionForced, "the gateway is shutting down; connect again")
}

pub(super) fn unaudited() -> Fault {
    let what = "the gateway cannot write its audit log, and takes no new work until it can";
    Fault::new(Condition::ResourceLimitExceeded, what)
}
