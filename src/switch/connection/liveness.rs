//! Heartbeats, idle time-outs and a leg's other deadlines. They belong to one hop (2.4.5).

use super::Phase;
use super::input::BREATHER;
use crate::policy::Limit;
use crate::switch::fault::Fault;
use crate::switch::{Circuit, LegId};
use crate::wire::Channel;

impl Circuit {
    pub(in crate::switch) fn check_leg_deadlines(&mut self, leg: LegId) {
        let (now, alarm) = (self.now, &mut self.timers.legs);
        let connection = &mut self.legs[leg];
        if alarm.is_due(connection.deadline, now) {
            return self.on_leg_overdue(leg);
        } else if !matches!(connection.phase, Phase::Open | Phase::Closing) {
            return;
        }

        if let Some(interval) = connection.heartbeat_interval
            && alarm.is_due(connection.last_write + interval, now)
        {
            if connection.output.len() == 0 {
                connection.send(Channel(0), |_empty| {});
            }
            alarm.set(now + interval);
        }

        // Silence is no fault of a peer that we do not read, or that has said its last word.
        if !connection.wants_input() || connection.got_close {
            connection.last_read = now;
        }
        let patience = 2 * connection.our_idle_timeout;
        if !patience.is_zero() && alarm.is_due(connection.last_read + patience, now) {
            let what = format!("nothing was received for {patience:?}");
            self.abort_leg(leg, Fault::limit(Limit::IdleTimeout, what));
        } else if alarm.is_due(connection.resting_until, now) {
            connection.resting_until =
                connection.paused_for.map(|_| alarm.set(now + 10 * BREATHER));
            self.on_bytes(leg, &[]);
        }
    }

    fn on_leg_overdue(&mut self, leg: LegId) {
        let connection = &self.legs[leg];
        let late = |what| Fault::limit(Limit::AnswerTimeout, what);
        match connection.phase {
            Phase::Dialling => self.abandon_leg(leg, late("no connection was made in time")),
            Phase::Opening => {
                self.abort_leg(leg, Fault::limit(Limit::HandshakeTimeout, "no open came in time"));
            }
            Phase::Open => self.abort_leg(leg, late("what was on its way was not taken in time")),
            Phase::Closing | Phase::Closed => {
                self.abandon_leg(leg, late("the close took too long"))
            }
        }
    }
}
