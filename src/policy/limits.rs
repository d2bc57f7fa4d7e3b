//! Bounds on everything that a peer can grow or keep waiting.

use std::time::Duration;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

/// The `[limits]` table. Each field has the name of its key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Limits {
    pub connections: usize,
    pub connections_per_address: usize,
    pub connections_per_user: usize,
    pub unauthenticated_connections: usize,
    /// On one connection, as are the next three.
    pub upstreams: usize,
    pub sessions: usize,
    pub links: usize,
    pub unsettled_deliveries: usize,
    /// At least 512 (AMQP 1.0, 2.7.1).
    pub frame_size: usize,
    /// At most 2^31-1, since some clients keep it in a signed 32-bit number.
    pub message_size: usize,
    /// How far into a message its `properties` must have ended.
    pub message_head_size: usize,
    pub address_length: usize,
    pub nesting: usize,
    /// Held for one client connection and its upstream connections.
    pub buffered_bytes: usize,
    pub total_buffered_bytes: usize,
    /// Messages a second from one user, over all of its connections. Zero means no limit.
    pub message_rate: usize,
    /// Attaches a second on one connection, with a burst of `links`. Zero means no limit.
    pub attach_rate: usize,
    /// Upstream links kept for one link to the anonymous terminus.
    pub relay_destinations: usize,
    /// Reply addresses remembered for one responder.
    pub remembered_requests: usize,
    /// Gateways that one link may cross.
    pub hops: usize,
    /// From accept, or from connect, to the peer's open.
    pub handshake_timeout: Duration,
    /// Advertised in open. A peer is dropped after twice this much silence.
    pub idle_timeout: Duration,
    /// For the answer to an attach, detach, end or close.
    pub answer_timeout: Duration,
    /// For a peer that takes nothing while it holds up other links.
    pub stall_timeout: Duration,
    /// For a message routed by `to` whose destination gives no credit.
    pub relay_wait: Duration,
    /// Before an unused upstream link of the anonymous terminus is detached.
    pub relay_idle: Duration,
    /// How long a responder may take to answer a request.
    pub reply_window: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 100_000,
            connections_per_address: 20_000,
            connections_per_user: 100_000,
            unauthenticated_connections: 5_000,
            upstreams: 256,
            sessions: 4_096,
            links: 16_384,
            unsettled_deliveries: 262_144,
            frame_size: 32 * KIB,
            message_size: i32::MAX as usize,
            message_head_size: 64 * KIB,
            address_length: 4 * KIB,
            nesting: 32,
            buffered_bytes: 48 * MIB,
            total_buffered_bytes: 1024 * MIB,
            message_rate: 0,
            attach_rate: 2_000,
            relay_destinations: 256,
            remembered_requests: 16_384,
            hops: 8,
            handshake_timeout: Duration::from_secs(10),
            idle_timeout: Duration::from_secs(30),
            answer_timeout: Duration::from_secs(15),
            stall_timeout: Duration::from_secs(30),
            relay_wait: Duration::from_secs(10),
            relay_idle: Duration::from_secs(60),
            reply_window: Duration::from_secs(300),
        }
    }
}

/// A limit that was reached, for its metric and its error.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Limit {
    Connections,
    ConnectionsPerAddress,
    ConnectionsPerUser,
    UnauthenticatedConnections,
    Upstreams,
    Sessions,
    Links,
    UnsettledDeliveries,
    FrameSize,
    MessageSize,
    MessageHeadSize,
    AddressLength,
    Nesting,
    BufferedBytes,
    TotalBufferedBytes,
    MessageRate,
    AttachRate,
    RelayDestinations,
    RememberedRequests,
    Hops,
    HandshakeTimeout,
    IdleTimeout,
    AnswerTimeout,
    StallTimeout,
    RelayWait,
}

impl Limit {
    /// Every limit with its key in `[limits]`, in the order of the variants.
    pub const ALL: [(Self, &'static str); 25] = [
        (Self::Connections, "connections"),
        (Self::ConnectionsPerAddress, "connections_per_address"),
        (Self::ConnectionsPerUser, "connections_per_user"),
        (Self::UnauthenticatedConnections, "unauthenticated_connections"),
        (Self::Upstreams, "upstreams"),
        (Self::Sessions, "sessions"),
        (Self::Links, "links"),
        (Self::UnsettledDeliveries, "unsettled_deliveries"),
        (Self::FrameSize, "frame_size"),
        (Self::MessageSize, "message_size"),
        (Self::MessageHeadSize, "message_head_size"),
        (Self::AddressLength, "address_length"),
        (Self::Nesting, "nesting"),
        (Self::BufferedBytes, "buffered_bytes"),
        (Self::TotalBufferedBytes, "total_buffered_bytes"),
        (Self::MessageRate, "message_rate"),
        (Self::AttachRate, "attach_rate"),
        (Self::RelayDestinations, "relay_destinations"),
        (Self::RememberedRequests, "remembered_requests"),
        (Self::Hops, "hops"),
        (Self::HandshakeTimeout, "handshake_timeout"),
        (Self::IdleTimeout, "idle_timeout"),
        (Self::AnswerTimeout, "answer_timeout"),
        (Self::StallTimeout, "stall_timeout"),
        (Self::RelayWait, "relay_wait"),
    ];

    pub fn key(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}
