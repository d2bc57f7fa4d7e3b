//! A trunk's pipes. There may be thousands, so only those that have woken are looked at.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};
use std::time::Instant;

use crate::net::driver::leg::Leg;
use crate::net::lock;
use crate::net::transport::Stream;
use crate::switch::{LegId, Trunk};

pub struct Pipes {
    legs: HashMap<LegId, Pipe>,
    woken: Arc<Woken>,
    /// Those that may have input, in the order in which they get the line.
    turns: VecDeque<LegId>,
}

struct Pipe {
    leg: Leg,
    has_turn: bool,
}

struct Woken {
    pipes: Mutex<Vec<LegId>>,
    task: Waker,
}

struct Bell(LegId, Arc<Woken>);

impl Pipes {
    pub fn new(task: Waker) -> Self {
        let woken = Arc::new(Woken { pipes: Mutex::default(), task });
        Self { legs: HashMap::new(), woken, turns: VecDeque::new() }
    }

    pub fn add(&mut self, id: LegId, stream: Stream) {
        let leg = Leg::open(id, stream, &Arc::new(Bell(id, self.woken.clone())).into());
        self.legs.insert(id, Pipe { leg, has_turn: true });
        self.turns.push_back(id);
    }

    /// Its circuit reads what is left in it, and then its end.
    pub fn remove(&mut self, id: LegId) {
        self.legs.remove(&id);
    }

    pub fn write(&mut self, id: LegId, trunk: &mut Trunk, now: Instant) {
        self.legs.get_mut(&id).into_iter().for_each(|pipe| pipe.leg.write(trunk, now));
    }

    /// Writes to those that have room again, and queues them for a read.
    pub fn serve_woken(&mut self, trunk: &mut Trunk, now: Instant) {
        let woken = std::mem::take(&mut *lock(&self.woken.pipes));
        for id in woken {
            let Some(pipe) = self.legs.get_mut(&id) else { continue };
            pipe.leg.hear_alarm();
            pipe.leg.write(trunk, now);
            if !std::mem::replace(&mut pipe.has_turn, true) {
                self.turns.push_back(id);
            }
        }
    }

    /// Reads each in its turn, for as long as the line has room.
    pub fn read(&mut self, trunk: &mut Trunk, now: Instant) {
        for _ in 0..self.turns.len() {
            let next = trunk.wants_input_of_pipes().then(|| self.turns.pop_front());
            let Some(id) = next.flatten() else { return };
            let Some(pipe) = self.legs.get_mut(&id) else { continue };
            if let Err(why) = pipe.leg.read_open(trunk, now) {
                trunk.lost(id, why, now);
                continue;
            }
            pipe.has_turn = pipe.leg.may_have_input();
            self.turns.extend(pipe.has_turn.then_some(id));
        }
    }

    pub fn has_work(&self, trunk: &Trunk) -> bool {
        !self.turns.is_empty() && trunk.wants_input_of_pipes()
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        let Self(id, woken) = &*self;
        lock(&woken.pipes).push(*id);
        woken.task.wake_by_ref();
    }
}
