//! The exchange of opens (AMQP 1.0, 2.4.1).

use std::time::Duration;

use super::{Connection, Greeting, Phase, Side, bare_open, write_answering_open};
use crate::policy::Limits;
use crate::routing::{Destination, Scope};
use crate::switch::fault::Fault;
use crate::switch::site::who_i_am;
use crate::switch::{Circuit, Condition, Event, Home, LegId};
use crate::wire::frame::{self, Kind, MIN_MAX_SIZE};
use crate::wire::performative::Open;
use crate::wire::{Channel, Value};

/// A peer cannot make us spin by asking for heartbeats without pause.
const SHORTEST_HEARTBEAT: Duration = Duration::from_millis(10);

pub(in crate::switch) fn check_frame_size(open: &Open) -> Result<(), Fault> {
    match open.max_frame_size as usize {
        ..MIN_MAX_SIZE => {
            Err(Fault::new(Condition::InvalidField, "max-frame-size is less than 512"))
        }
        _ => Ok(()),
    }
}

/// How often the sender of `open` must hear from us.
pub(in crate::switch) fn heartbeat_interval(open: &Open) -> Option<Duration> {
    (open.idle_time_out > 0)
        .then(|| Duration::from_millis(u64::from(open.idle_time_out / 2)).max(SHORTEST_HEARTBEAT))
}

impl Circuit {
    pub(in crate::switch) fn open_upstream(&mut self, leg: LegId, hostname: Option<&str>) {
        let Some(connection) = self.legs.get_mut(leg).filter(|leg| leg.phase == Phase::Dialling)
        else {
            return;
        };
        let limits = &self.settings.limits;
        connection.phase = Phase::Opening;
        connection.is_on_trial = true;
        connection.deadline = Some(self.timers.legs.set(self.now + limits.handshake_timeout));
        let container_id = self.greeting.pseudonym(&self.identity, "");
        let plain = self.greeting.properties(false);
        let full = self.greeting.properties(connection.masquerade().is_none());
        let modest = Open {
            hostname,
            properties: Value::from_encoded(&plain),
            ..bare_open(&container_id, limits)
        };
        let faithful = Open {
            desired_capabilities: self.greeting.desired_capabilities(),
            properties: Value::from_encoded(&full),
            ..modest
        };
        // The client's own part is left out if it would not fit the first frame (2.4.1).
        if !connection.try_send(Channel(0), |out| faithful.write(out)) {
            connection.send(Channel(0), |out| modest.write(out));
        }
        connection.promise(limits);
    }

    pub(super) fn on_open(&mut self, leg: LegId, open: &Open) -> Result<(), Fault> {
        check_frame_size(open)?;
        if leg == self.client && self.site.is_none() && who_i_am::of(open).is_some() {
            self.stop_for_dial_in(open);
            return Ok(());
        } else if !matches!(self.legs[leg].side, Side::Dialled(_)) {
            self.answer_open(leg);
        }
        let connection = &mut self.legs[leg];
        connection.phase = Phase::Open;
        connection.was_open = true;
        connection.last_read = self.now;
        connection.peer_max_frame = open.max_frame_size as usize;
        connection.peer_channel_max = open.channel_max;
        connection.heartbeat_interval = heartbeat_interval(open);
        if !connection.leaving {
            connection.deadline = None;
        }
        if let Some(upstream) = connection.upstream().map(|upstream| upstream.name.clone()) {
            self.report(Event::UpstreamOpened { upstream });
        } else if leg == self.client {
            self.greet_client(open);
        }
        self.check_leg_deadlines(leg);
        self.begin_waiting_sessions(leg);
        Ok(())
    }

    pub(super) fn answer_open(&mut self, leg: LegId) {
        let open = bare_open(&self.settings.container_id, &self.settings.limits);
        let connection = &mut self.legs[leg];
        let announcement = self.announcement.as_deref();
        connection.send(Channel(0), |out| {
            write_answering_open(out, open, &self.settings, announcement, None)
        });
        connection.promise(&self.settings.limits);
    }

    /// Reads no further, since a trunk is to take the connection over.
    fn stop_for_dial_in(&mut self, open: &Open) {
        let mut frame = Vec::new();
        frame::write(&mut frame, Kind::Amqp, Channel(0), |out| open.write(out));
        self.dial_in = Some(frame.into());
        let connection = &mut self.legs[self.client];
        connection.resting_until = connection.deadline.take();
    }

    /// All that has been read from a client that dialled in.
    pub(in crate::switch) fn take_dial_in(&mut self) -> Vec<u8> {
        let rest = self.legs.get(self.client).map_or(&[][..], |connection| &connection.input);
        [&self.dial_in.take().unwrap_or_default(), rest].concat()
    }

    fn greet_client(&mut self, open: &Open) {
        self.greeting = Greeting::of(open);
        self.pressure.retained += self.greeting.weight();
        if let Home::Hostname { fallback } = &self.home {
            let named = open.hostname.and_then(|hostname| self.routed_scope(hostname));
            self.home = named.or(fallback.clone()).map_or(Home::None, Home::Scope);
        }
        self.report(Event::Opened { container_id: open.container_id.into() });
    }

    /// Most clients put the gateway's own host in `hostname`, some with its port.
    fn routed_scope(&self, hostname: &str) -> Option<Scope> {
        let host = hostname.split_once(':').map_or(hostname, |(host, _port)| host);
        let scope: Scope = host.parse().ok()?;
        let whole = Destination { scope: Some(scope.clone()), ..Destination::plain("") };
        self.is_routed(self.canonical(whole).scope.as_ref()).then_some(scope)
    }
}

impl Connection {
    /// Keeps what our open said.
    fn promise(&mut self, limits: &Limits) {
        if self.shared_frame_size.is_none() {
            self.our_max_frame = limits.frame_size;
            self.our_idle_timeout = limits.idle_timeout;
        }
    }
}
