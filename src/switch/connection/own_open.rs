//! What the gateway says in an open of its own, on a circuit or a trunk.

use crate::policy::Limits;
use crate::switch::fault::Fault;
use crate::switch::{Announcement, Condition, Settings};
use crate::wire::encode::{self, List};
use crate::wire::frame::{self, Kind, MIN_MAX_SIZE};
use crate::wire::performative::{Open, write_close};
use crate::wire::{Channel, Value};

/// The capability of routing by the `who-i-am` of connected containers.
pub(in crate::switch) const ROUTER: &str = "router";
const OFFERED_CAPABILITIES: [&str; 3] = ["ANONYMOUS-RELAY", "LINK_PAIR_V1_0", ROUTER];
/// What the container-id and `where-i-am` may take of the first frame's 512 bytes.
const ROOM_FOR_NAMES: usize = 340;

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
