//! Making sessions, and the exchange of begins (2.5.1).

use super::{Phase, Session, SessionId, Windows};
use crate::policy::Limit;
use crate::switch::fault::Fault;
use crate::switch::{Circuit, Condition, LegId, connection};
use crate::wire::performative::Begin;
use crate::wire::{Channel, DeliveryId, Value};

/// Sessions cost a broker much more than links do, so beyond this many they are shared.
const MOST_SOLO_SESSIONS: usize = 256;

impl Circuit {
    /// An error here ends the connection.
    pub(in crate::switch) fn on_begin(
        &mut self,
        leg: LegId,
        peer_channel: Channel,
        begin: &Begin,
    ) -> Result<(), Fault> {
        let id = match begin.remote_channel {
            None => self.add_session(leg, None)?,
            Some(ours) => self.legs[leg]
                .sessions
                .get(ours.0.into())
                .filter(|&id| self.sessions[id].phase == Phase::Beginning)
                .ok_or_else(|| Fault::out_of_turn("a begin answers no begin"))?,
        };
        self.legs[leg].peer_channels.insert(peer_channel.0.into(), id);
        self.legs[leg].is_on_trial = false;
        if begin.remote_channel.is_none() {
            self.send_begin(id, Some(peer_channel))?;
        }
        let session = &mut self.sessions[id];
        session.phase = Phase::Begun;
        session.window.on_begin(begin);
        session.peer_handle_max = begin.handle_max;
        self.flush_queue(id);
        Ok(())
    }

    /// The session that carries `id`'s links on `leg`, begun on first use.
    pub(in crate::switch) fn partner(
        &mut self,
        id: SessionId,
        leg: LegId,
    ) -> Result<SessionId, Fault> {
        let session = &self.sessions[id];
        let existing = session.parent.iter().chain(&session.children).copied().find(|&other| {
            let other = self.sessions.get(other);
            other.is_some_and(|other| other.leg == leg && !other.is_solo && other.is_usable())
        });
        existing.map_or_else(|| self.begin_child(id, leg), Ok)
    }

    /// A session for one link that the gateway attaches by itself. Some brokers end a whole
    /// session to refuse a link, and that must not end the client's own links.
    pub(in crate::switch) fn solo_session(
        &mut self,
        parent: SessionId,
        leg: LegId,
    ) -> Result<SessionId, Fault> {
        let connection = &self.legs[leg];
        let channels = usize::from(connection.peer_channel_max).min(self.settings.limits.sessions);
        let is_crowded = connection.sessions.len() >= MOST_SOLO_SESSIONS.min(channels / 2);
        // A broker may confine a transaction to the session that declared it (4.5.8).
        if is_crowded || connection.has_transactions {
            return self.partner(parent, leg);
        }
        let id = self.begin_child(parent, leg)?;
        self.sessions[id].is_solo = true;
        Ok(id)
    }

    fn begin_child(&mut self, parent: SessionId, leg: LegId) -> Result<SessionId, Fault> {
        let id = self.add_session(leg, Some(parent))?;
        if self.legs[leg].phase == connection::Phase::Open
            && let Err(fault) = self.send_begin(id, None)
        {
            self.remove_session(id, &fault);
            return Err(fault);
        }
        self.sessions[parent].children.push(id);
        Ok(id)
    }

    pub(in crate::switch) fn begin_waiting_sessions(&mut self, leg: LegId) {
        for id in self.legs[leg].sessions.values().collect::<Vec<_>>() {
            if let Err(fault) = self.send_begin(id, None) {
                self.remove_session(id, &fault);
            }
        }
    }

    fn add_session(&mut self, leg: LegId, parent: Option<SessionId>) -> Result<SessionId, Fault> {
        let limits = &self.settings.limits;
        if self.legs[leg].sessions.len() >= limits.sessions.min(u16::MAX.into()) {
            return Err(Fault::limit(Limit::Sessions, "the connection has too many sessions"));
        }
        let first = self.settings.first_serial;
        let mut window = Windows::new(self.first_window_budget(leg), limits.frame_size, first);
        window.cap(self.first_window_cap(leg));
        Ok(self.sessions.insert_with_key(|id| Session {
            leg,
            channel: Channel(self.legs[leg].sessions.assign(id) as u16),
            phase: Phase::Waiting,
            leaving: false,
            got_end: false,
            fault: None,
            deadline: None,
            in_chores: false,
            parent,
            children: Vec::new(),
            is_solo: false,
            links: Default::default(),
            peer_handles: Default::default(),
            peer_handle_max: 0,
            offered: Default::default(),
            window,
            is_busy: false,
            next_delivery_id: DeliveryId(first.0),
            incoming: Default::default(),
            outgoing: Default::default(),
            queue: Default::default(),
            parked_detaches: 0,
            last_progress: self.now,
            parked_frames: 0,
            backlog: 0,
            jammed_leg: None,
        }))
    }

    fn send_begin(&mut self, id: SessionId, answers: Option<Channel>) -> Result<(), Fault> {
        let session = &mut self.sessions[id];
        let connection = &mut self.legs[session.leg];
        if session.channel.0 > connection.peer_channel_max {
            return Err(Fault::new(
                Condition::ResourceLimitExceeded,
                "the peer allows no more sessions",
            ));
        }
        let window = session.window.state();
        let begin = Begin {
            remote_channel: answers,
            next_outgoing_id: window.next_outgoing_id,
            incoming_window: window.incoming_window,
            outgoing_window: window.outgoing_window,
            // The limit on links refuses one link. Passing this would end the connection.
            handle_max: i32::MAX as u32,
            offered_capabilities: Value::NULL,
            desired_capabilities: Value::NULL,
            properties: Value::NULL,
        };
        connection.send(session.channel, |out| begin.write(out));
        session.phase = Phase::Beginning;
        Ok(())
    }
}
