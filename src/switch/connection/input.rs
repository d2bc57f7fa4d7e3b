//! From bytes to performatives, each handed to the part that it concerns.

use std::time::{Duration, Instant};

use super::{Phase, feed};
use crate::policy::Limit;
use crate::switch::fault::Fault;
use crate::switch::{Circuit, Condition, Event, LegId};
use crate::wire::frame::{self, Frame, Kind};
use crate::wire::performative::Performative;

const EFFORT_PER_BATCH: usize = 8192;
/// Making or ending a link or a session, with its audit record, in units of one settlement.
const EFFORT_OF_SETUP: usize = 64;
pub(super) const BREATHER: Duration = Duration::from_millis(2);

impl Circuit {
    pub(in crate::switch) fn on_bytes(&mut self, leg: LegId, bytes: &[u8]) {
        let Some(connection) = self.legs.get_mut(leg) else { return };
        connection.last_read = self.now;
        let limit = connection.our_max_frame;
        let mut kept = std::mem::take(&mut connection.input);
        connection.effort = 0;
        self.mark_backlogs();
        feed(&mut kept, bytes, |bytes| self.read_frames(leg, bytes, limit));
        if self.legs[leg].phase < Phase::Closed {
            self.legs[leg].input = kept;
        }
        self.shed_at_ceiling();
        self.pause_if_overfilling(leg);
    }

    /// Returns how many of the bytes it used.
    fn read_frames(&mut self, leg: LegId, bytes: &[u8], limit: usize) -> usize {
        let mut rest = bytes;
        while self.legs[leg].phase < Phase::Closed && self.legs[leg].resting_until.is_none() {
            let after_run = self.pass_express(leg, rest, limit);
            if std::mem::replace(&mut rest, after_run).len() > after_run.len() {
                continue;
            }
            let handled = match frame::split(rest, limit) {
                Ok(None) => break,
                Ok(Some((frame, after))) => {
                    rest = after;
                    self.on_frame(leg, frame)
                }
                Err(error) => Err(error.into()),
            };
            if let Err(fault) = handled {
                self.abort_leg(leg, fault);
            }
        }
        bytes.len() - rest.len()
    }

    /// An error here ends the connection. Smaller faults are dealt with where they are found.
    #[inline(never)]
    fn on_frame(&mut self, leg: LegId, frame: Frame) -> Result<(), Fault> {
        if frame.kind != Kind::Amqp {
            return Err(Fault::new(Condition::FramingError, "a SASL frame came after SASL"));
        } else if frame.body.is_empty() {
            return Ok(());
        }
        let performative = Performative::read(frame.body, self.settings.limits.nesting)?;
        if let Performative::Begin(_) | Performative::Attach(_) | Performative::Detach(_) =
            performative
        {
            self.count_effort(leg, EFFORT_OF_SETUP);
        }
        let connection = &self.legs[leg];
        let session = connection.peer_channels.get(frame.channel.0.into());
        match (&performative, session) {
            (Performative::Close(error), _) => self.on_close(leg, error.clone()),
            (Performative::Begin(_), _) | (_, None) if connection.phase == Phase::Closing => {}
            (Performative::Open(open), _) if connection.phase == Phase::Opening => {
                self.on_open(leg, open)?;
            }
            _ if connection.phase < Phase::Open => {
                return Err(Fault::out_of_turn("open must come first"));
            }
            _ if connection.got_close => {}
            (Performative::Open(_), _) => return Err(Fault::out_of_turn("open came twice")),
            (Performative::Begin(begin), None) => self.on_begin(leg, frame.channel, begin)?,
            (Performative::Begin(_), Some(_)) => {
                return Err(Fault::out_of_turn("the channel is in use"));
            }
            (_, None) => {
                return Err(Fault::out_of_turn("a frame came on a channel with no session"));
            }
            (Performative::End(error), Some(session)) => {
                self.on_end(session, frame.channel, error.clone());
            }
            (_, Some(session)) => self.on_session_frame(session, &performative),
        }
        Ok(())
    }

    /// Counts work that a small frame can repeat, and ends the batch once there has been much.
    pub(in crate::switch) fn count_effort(&mut self, leg: LegId, effort: usize) {
        let connection = &mut self.legs[leg];
        connection.effort += effort;
        if connection.effort > EFFORT_PER_BATCH {
            connection.resting_until = Some(self.timers.legs.set(self.now + BREATHER));
        }
    }

    /// Counts one message from the client, and stops reading from it while it is over its rate.
    #[inline]
    pub(in crate::switch) fn pace_client(&mut self) {
        let rate = self.settings.limits.message_rate;
        if rate > 0
            && let Some(until) = self.shared.pace_message(&self.identity.user, rate, self.now)
        {
            self.rest(self.client, until, Limit::MessageRate);
        }
    }

    /// Reads no further frame from a peer that is over a rate.
    pub(in crate::switch) fn rest(&mut self, leg: LegId, until: Instant, limit: Limit) {
        let resting = &mut self.legs[leg].resting_until;
        *resting = (*resting).max(Some(self.timers.legs.set(until)));
        self.report(Event::LimitReached(limit));
    }
}
