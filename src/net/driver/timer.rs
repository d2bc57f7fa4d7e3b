//! A circuit's one timer.

use std::pin::{Pin, pin};
use std::task::Context;
use std::time::Instant;

use tokio::task::coop::unconstrained;
use tokio::time::{Sleep, sleep_until};

/// Deadlines move later with nearly every frame. Following them would cost a lock each time, so
/// the timer is left to fire early and is set again then.
#[derive(Default)]
pub struct Timer(Option<(Instant, Pin<Box<Sleep>>)>);

impl Timer {
    pub fn has_fired(&mut self, now: Instant) -> bool {
        self.0.take_if(|(set_for, _)| *set_for <= now).is_some()
    }

    /// False if the deadline has already passed, and so will wake nobody.
    pub fn wake_by(&mut self, deadline: Instant, cx: &mut Context) -> bool {
        if self.0.as_ref().is_some_and(|(set_for, _)| *set_for <= deadline) {
            return true;
        }
        let (_, sleep) = self.0.insert((deadline, Box::pin(sleep_until(deadline.into()))));
        // This is its only poll, so the task's budget must not stop it from taking the waker.
        pin!(unconstrained(sleep)).poll(cx).is_pending()
    }
}
