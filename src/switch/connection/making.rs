//! Making a leg, if the circuit has room for one.

use std::time::Duration;

use super::{Connection, Output, Phase, Side};
use crate::policy::Limit;
use crate::switch::fault::Fault;
use crate::switch::{Action, Circuit, Condition, LegId, Peer};
use crate::wire::frame::MIN_MAX_SIZE;

/// Assumed until a peer's open says more.
const MODEST_CHANNEL_MAX: u16 = 255;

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
}
