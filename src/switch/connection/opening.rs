//! Making a leg, and the exchange of opens (AMQP 1.0, 2.4.1).

use std::time::Duration;

use super::{Connection, Greeting, Output, Phase, Side};
use crate::policy::{Limit, Limits};
use crate::routing::{Destination, Scope};
use crate::switch::fault::Fault;
use crate::switch::site::who_i_am;
use crate::switch::{Action, Announcement, Circuit, Condition, Event, Home, LegId, Peer, Settings};
use crate::wire::encode::{self, List};
use crate::wire::frame::{self, Kind, MIN_MAX_SIZE};
use crate::wire::performative::{Open, write_close};
use crate::wire::{Channel, Value};

/// The capability of routing by the `who-i-am` of connected containers.
pub(in crate::switch) const ROUTER: &str = "router";
const OFFERED_CAPABILITIES: [&str; 3] = ["ANONYMOUS-RELAY", "LINK_PAIR_V1_0", ROUTER];
/// A peer cannot make us spin by asking for heartbeats without pause.
const SHORTEST_HEARTBEAT: Duration = Duration::from_millis(10);
/// What the container-id and `where-i-am` may take of the first frame's 512 bytes.
const ROOM_FOR_NAMES: usize = 340;
/// Assumed until a peer's open says more.
const MODEST_CHANNEL_MAX: u16 = 255;

/// An open and a close, for a connection that is turned away before it has a circuit.
pub fn refusal(container_id: &str, condition: Condition, description: &str) -> Vec<u8> {
    let mut out = Vec::new();
    let open = bare_open(container_id, &Limits::default());
    frame::write(&mut out, Kind::Amqp, Channel(0), |out| open.write(out));
    let error = Fault::new(condition, description).error;
    frame::write(&mut out, Kind::Amqp, Channel(0), |out| {
        write_close(out, Some(&error), MIN_MAX_SIZE);
    });
    out
}

pub(in crate::switch) fn bare_open<'a>(container_id: &'a str, limits: &Limits) -> Open<'a> {
    Open {
        container_id,
        hostname: None,
        max_frame_size: u32::try_from(limits.frame_size).unwrap_or(u32::MAX),
        // Some clients keep it in a signed 16-bit number.
        channel_max: limits.sessions.saturating_sub(1).min(i16::MAX as usize) as u16,
        idle_time_out: u32::try_from(limits.idle_timeout.as_millis()).unwrap_or(u32::MAX),
        offered_capabilities: Value::NULL,
        desired_capabilities: Value::NULL,
        properties: Value::NULL,
    }
}

/// Writes `open` with what the gateway tells every client, and one `more` property if there is one.
pub(in crate::switch) fn write_answering_open(
    out: &mut Vec<u8>,
    open: Open,
    settings: &Settings,
    announcement: Option<&Announcement>,
    more: Option<(&str, u32)>,
) {
    let offered = encode::symbols(&OFFERED_CAPABILITIES);
    let mut properties = Vec::new();
    let mut map = List::map(&mut properties);
    let room = ROOM_FOR_NAMES.saturating_sub(open.container_id.len());
    map.symbol("product").string(announcement.map_or("onramp", |it| &it.product));
    if let Some(announcement) = announcement {
        map.symbol("version").string(&announcement.version);
    } else if let Some(space) = settings.where_i_am().filter(|space| space.len() <= room) {
        map.symbol("where-i-am").string(&space);
    }
    if let Some((key, value)) = more {
        map.symbol(key).uint(value);
    }
    map.finish();
    let (offered_capabilities, properties) =
        (Value::from_encoded(&offered), Value::from_encoded(&properties));
    Open { offered_capabilities, properties, ..open }.write(out);
}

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
    /// The circuit's connection to `peer`, dialled on first use.
    pub(in crate::switch) fn leg_to(&mut self, peer: Peer) -> Result<LegId, Fault> {
        let side = Side::Dialled(peer.clone());
        let existing = self.legs.iter().find(|(_, leg)| leg.side == side && leg.is_usable());
        if let Some((leg, _)) = existing {
            return Ok(leg);
        }
        self.check_room_for_leg()?;
        if self.greeting.hops as usize >= self.settings.limits.hops {
            let what = "the link has crossed too many gateways, so their routes may form a loop";
            return Err(Fault::limit(Limit::Hops, what));
        }
        let leg = self.add_leg(side);
        if let Peer::Site(site) = &peer {
            self.legs[leg].share_with(site);
        }
        self.actions.push_back(Action::Dial { leg, peer });
        Ok(leg)
    }

    pub(in crate::switch) fn check_room_for_leg(&self) -> Result<(), Fault> {
        if !self.legs.get(self.client).is_some_and(Connection::is_usable) {
            Err(Fault::new(Condition::DetachForced, "the client is leaving"))
        } else if self.legs.len() > self.settings.limits.upstreams {
            Err(Fault::limit(Limit::Upstreams, "this connection uses too many upstreams"))
        } else {
            Ok(())
        }
    }

    pub(in crate::switch) fn add_leg(&mut self, side: Side) -> LegId {
        let limits = &self.settings.limits;
        let (phase, patience) = match side {
            // The driver has a deadline for each URL. This one bounds them all together.
            Side::Dialled(_) => (Phase::Dialling, limits.answer_timeout + limits.handshake_timeout),
            _ => (Phase::Opening, limits.handshake_timeout),
        };
        self.legs.insert(Connection {
            side,
            phase,
            was_open: false,
            is_on_trial: false,
            leaving: false,
            got_close: false,
            fault: None,
            deadline: Some(self.timers.legs.set(self.now + patience)),
            input: Vec::new(),
            output: Output::default(),
            parked_bytes: 0,
            marks: (0, 0),
            paused_for: None,
            paused_since: self.now,
            resting_until: None,
            effort: 0,
            our_max_frame: limits.frame_size,
            our_idle_timeout: Duration::ZERO,
            shared_frame_size: None,
            busy_sessions: 0,
            peer_max_frame: MIN_MAX_SIZE,
            peer_channel_max: MODEST_CHANNEL_MAX,
            heartbeat_interval: None,
            last_read: self.now,
            last_write: self.now,
            sessions: Default::default(),
            peer_channels: Default::default(),
            link_count: 0,
            scope: None,
            has_transactions: false,
            parked_transactional: 0,
            traffic: Default::default(),
        })
    }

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
