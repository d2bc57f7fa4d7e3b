//! The ways in which a leg ends (2.4.3), and what each means for the others.

use super::{Connection, Phase, Side};
use crate::switch::fault::Fault;
use crate::switch::{Action, Circuit, Condition, Event, LegId, Party, Peer};
use crate::wire::Channel;
use crate::wire::performative::{AmqpError, write_close};

impl Circuit {
    /// The client is answered once its upstreams have closed, so that it hears their last
    /// outcomes, and finds its subscriptions free if it comes straight back.
    pub(super) fn on_close(&mut self, leg: LegId, error: Option<AmqpError>) {
        let fault = error.map(|error| self.heard(leg, error));
        let connection = &mut self.legs[leg];
        connection.got_close = true;
        if connection.phase == Phase::Closing {
            connection.phase = Phase::Closed;
        } else if leg == self.client && connection.phase == Phase::Open {
            self.ending = fault.as_ref().map(|fault| Box::new(fault.reason()));
            self.leave_upstreams(fault);
            self.retire_links_of_leg(leg);
            // Later than the upstreams' own deadlines, whose failure it reports.
            let deadline = self.now + 2 * self.settings.limits.answer_timeout;
            self.legs[leg].deadline = Some(self.timers.legs.set(deadline));
        } else {
            let mut fault = fault.unwrap_or_else(closed);
            // It could hold a failover list.
            fault.error.info.clear();
            self.cut_leg(leg, &fault);
            self.send_close(leg, None);
        }
    }

    pub(in crate::switch) fn on_lost(&mut self, leg: LegId, why: &str) {
        let Some(connection) = self.legs.get(leg) else { return };
        let what = match connection.phase {
            _ if leg == self.client => "the client's connection was lost",
            Phase::Dialling | Phase::Opening => "the upstream cannot be reached",
            _ => "the connection to the upstream was lost",
        };
        // The loss of any other leg is told on links.
        let condition =
            if leg == self.client { Condition::ConnectionForced } else { Condition::DetachForced };
        let fault = Fault::new(condition, format!("{what}: {why}"));
        self.abandon_leg(leg, Fault { by: connection.party(), ..fault });
    }

    /// Ends a leg at once, with a close that says why.
    pub(in crate::switch) fn abort_leg(&mut self, leg: LegId, fault: Fault) {
        self.count_limit(&fault);
        let for_links = match leg == self.client {
            true => fault.clone(),
            false => fault.passed_on("the connection to the upstream was ended"),
        };
        self.cut_leg(leg, &for_links);
        self.send_close(leg, Some(&fault.error));
        self.legs[leg].phase = Phase::Closed;
    }

    /// Ends a leg at once, and gives up its output.
    pub(in crate::switch) fn abandon_leg(&mut self, leg: LegId, fault: Fault) {
        self.count_limit(&fault);
        self.cut_leg(leg, &fault);
        let connection = &mut self.legs[leg];
        connection.phase = Phase::Closed;
        connection.output.clear();
    }

    /// Removes all that ran over a leg, and tells the other ends of its links.
    fn cut_leg(&mut self, leg: LegId, fault: &Fault) {
        let connection = &mut self.legs[leg];
        let is_expected = connection.phase >= Phase::Closing;
        let loses_frames = connection.parked_bytes > 0;
        connection.leaving = true;
        connection.input = Vec::new();
        if !is_expected {
            connection.fault = Some(fault.clone());
        }
        if leg != self.client {
            // A client that has closed has no link left on which to hear of it.
            let client = self.legs.get_mut(self.client).filter(|client| client.got_close);
            if let Some(client) = client.filter(|_| loses_frames) {
                client.fault = Some(fault.clone());
            }
        } else if !is_expected && !connection.got_close {
            self.ending = Some(Box::new(fault.reason()));
            // No detach is sent: a lost client must never end its durable subscriptions.
            self.leave_upstreams(Some(Fault::new(
                Condition::ConnectionForced,
                "the client is gone",
            )));
        }
        self.remove_sessions_of(leg, fault);
    }

    fn leave_upstreams(&mut self, fault: Option<Fault>) {
        let deadline = self.timers.legs.set(self.now + self.settings.limits.answer_timeout);
        for (leg, connection) in &mut self.legs {
            if leg != self.client && connection.is_usable() {
                connection.leaving = true;
                connection.deadline = Some(deadline);
                connection.fault = fault.clone().map(|fault| connection.fit_to_tell(fault));
            }
        }
    }

    fn send_close(&mut self, leg: LegId, error: Option<&AmqpError>) {
        let connection = &self.legs[leg];
        if connection.phase == Phase::Opening && !matches!(connection.side, Side::Dialled(_)) {
            // A close may only follow an open.
            self.answer_open(leg);
        }
        let has_client_gone = self.has_client_gone();
        let connection = &mut self.legs[leg];
        if matches!(connection.phase, Phase::Opening | Phase::Open) {
            let frame_size = connection.peer_max_frame;
            connection.send(Channel(0), |out| write_close(out, error, frame_size));
        }
        // Nobody is left to hear last outcomes, and Proton never answers `amqp:connection:forced`.
        let awaits_answer =
            connection.phase == Phase::Open && !connection.got_close && !has_client_gone;
        connection.phase = if awaits_answer { Phase::Closing } else { Phase::Closed };
        let deadline = self.now + self.settings.limits.answer_timeout;
        connection.deadline = Some(self.timers.legs.set(deadline));
    }

    /// By its own doing, or in a drain, which must not wait for answers.
    fn has_client_gone(&self) -> bool {
        self.ending.as_ref().is_some_and(|ending| ending.by == Party::Client || self.draining)
            && self.legs.get(self.client).is_none_or(|client| client.phase == Phase::Closed)
    }

    /// Closes the legs that have nothing left to wait for, and removes those that are done.
    pub(in crate::switch) fn tend_legs(&mut self) {
        while let Some((leg, _)) = self.legs.iter().find(|(leg, _)| self.may_close(*leg)) {
            let fault = self.legs[leg].fault.take();
            self.legs[leg].leaving = true;
            self.silence_sessions_of(leg);
            self.send_close(leg, fault.as_ref().map(|fault| &*fault.error));
        }
        let is_done = |leg: &Connection| leg.phase == Phase::Closed && leg.output.len() == 0;
        while let Some((leg, _)) = self.legs.iter().find(|(_, connection)| is_done(connection)) {
            self.remove_leg(leg);
        }
    }

    fn may_close(&self, leg: LegId) -> bool {
        let connection = &self.legs[leg];
        match connection.side {
            _ if connection.phase > Phase::Open => false,
            Side::Client => connection.got_close && self.legs.len() == 1,
            Side::Dialled(Peer::Circuit(_)) if connection.sessions.len() == 0 => true,
            _ => connection.leaving && connection.parked_bytes == 0,
        }
    }

    fn remove_leg(&mut self, leg: LegId) {
        self.remove_sessions_of(leg, &closed());
        let Some(connection) = self.legs.remove(leg) else { return };
        self.chores.again = true;
        self.actions.push_back(Action::Hangup(leg));
        if let Some(upstream) = connection.upstream().map(|upstream| upstream.name.clone()) {
            let reason = connection.fault.as_ref().map(Fault::reason);
            let Connection { was_open, is_on_trial: never_began, .. } = connection;
            self.report(Event::UpstreamClosed { upstream, was_open, never_began, reason });
        }
        self.keep_traffic_of(&connection);
        if self.legs.is_empty() {
            self.pressure.retained -= self.greeting.weight();
        }
    }
}

fn closed() -> Fault {
    Fault::new(Condition::DetachForced, "the connection at the other end of the link was closed")
}
