//! The `[limits]` table.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::Result;
use super::read::Table;
use crate::policy::Limits;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;
/// Counts and sizes go into AMQP fields that some clients read as signed 32-bit numbers.
const MOST: usize = i32::MAX as usize;
const MOST_MEMORY: usize = MIB.saturating_mul(MIB);
const WAIT: RangeInclusive<Duration> =
    Duration::from_millis(10)..=Duration::from_secs(24 * 60 * 60);

/// Names each field of `Limits` once, with how it is read and its range.
macro_rules! limits {
    ($($key:ident: $kind:ident($range:expr),)*) => {
        pub(super) const KEYS: &[&str] = &[$(stringify!($key)),*];

        fn read_each(table: Table) -> Result<Limits> {
            let default = Limits::default();
            Ok(Limits {
                $($key: table.or(stringify!($key), default.$key, |entry| entry.$kind($range))?,)*
            })
        }
    };
}

limits! {
    connections: count(1..=MOST),
    connections_per_address: count(1..=MOST),
    connections_per_user: count(1..=MOST),
    unauthenticated_connections: count(1..=MOST),
    upstreams: count(1..=65_535),
    sessions: count(1..=65_535),
    links: count(1..=MOST),
    unsettled_deliveries: count(1..=MOST),
    frame_size: size(512..=16 * MIB),
    message_size: size(1..=MOST),
    message_head_size: size(64..=16 * MIB),
    address_length: size(64..=MIB),
    // Above this, decoding a frame could overflow a thread's stack.
    nesting: count(8..=128),
    buffered_bytes: size(KIB..=MOST_MEMORY),
    total_buffered_bytes: size(KIB..=MOST_MEMORY),
    message_rate: count(0..=MOST),
    attach_rate: count(0..=MOST),
    relay_destinations: count(1..=MOST),
    remembered_requests: count(1..=MOST),
    hops: count(1..=255),
    handshake_timeout: duration(WAIT),
    idle_timeout: duration(WAIT),
    answer_timeout: duration(WAIT),
    stall_timeout: duration(WAIT),
    relay_wait: duration(WAIT),
    relay_idle: duration(WAIT),
    reply_window: duration(WAIT),
}

pub(super) fn read(table: Table) -> Result<Limits> {
    let limits = read_each(table)?;
    let buffers = [
        ("buffered_bytes", limits.buffered_bytes),
        ("total_buffered_bytes", limits.total_buffered_bytes),
    ];
    for (key, size) in buffers {
        if size < 2 * limits.frame_size {
            let entry = table.get(key).or(table.get("frame_size")).unwrap_or(table.entry);
            return Err(entry.error(format!(
                "`{key}` ({size}) must hold two frames of `frame_size` ({})",
                limits.frame_size
            )));
        }
    }
    Ok(limits)
}
