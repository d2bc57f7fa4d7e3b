//! Circuits, the pipes between them, their peers and the clock: a driver with no I/O.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::endpoint::Endpoint;
use super::message::Messages;
use super::notation::Variables;
use crate::switch::{self, Action, Circuit, CircuitId, Client, Event, LegId, Settings, Shared};

const READ_SIZE: usize = 64 * 1024;
/// No test needs more turns of one loop, so it is the gateway that spins.
const MOST_TURNS: usize = 100_000;

pub struct World {
    pub now: Instant,
    pub processes: Vec<Process>,
    /// By `CircuitId`.
    pub tasks: Vec<Task>,
    pub endpoints: Vec<Endpoint>,
    pub messages: Messages,
    pub variables: Variables,
    /// Tasks that may have something to do.
    awake: BTreeSet<usize>,
}

/// One gateway.
pub struct Process {
    pub settings: Arc<Settings>,
    pub shared: Arc<Shared>,
    /// The upstreams that are other gateways, and who we are there.
    pub chained: HashMap<String, (usize, Client)>,
}

pub struct Task {
    pub process: usize,
    pub circuit: Circuit,
    pub legs: Vec<(LegId, Far)>,
    pub events: Vec<Event>,
    /// How many of the events the test has passed.
    pub events_seen: usize,
}

/// What is at the other end of a leg.
#[derive(Debug, Clone, PartialEq)]
pub enum Far {
    /// The upstream of this name, which the test has yet to answer for.
    Dialled(String),
    Endpoint(usize),
    Leg(usize, LegId),
}

impl World {
    pub fn new() -> Self {
        Self {
            now: Instant::now(),
            processes: Vec::new(),
            tasks: Vec::new(),
            endpoints: Vec::new(),
            messages: Messages::default(),
            variables: Variables::new(),
            awake: BTreeSet::new(),
        }
    }

    /// Returns the new task and its client's leg, which still needs a far end.
    pub fn spawn(&mut self, process: usize, client: Client) -> (usize, LegId) {
        let (Process { settings, shared, .. }, task) = (&self.processes[process], self.tasks.len());
        let id = CircuitId(task as u64);
        let circuit = Circuit::new(id, client, settings.clone(), shared.clone(), self.now);
        let leg = circuit.client_leg();
        self.tasks.push(Task { process, circuit, legs: vec![], events: vec![], events_seen: 0 });
        (task, leg)
    }

    /// Calls a circuit with the time. What follows from that waits for [`Self::run`].
    pub fn call<T>(&mut self, task: usize, call: impl FnOnce(&mut Circuit, Instant) -> T) -> T {
        self.awake.insert(task);
        call(&mut self.tasks[task].circuit, self.now)
    }

    /// Moves the clock on, stopping at each deadline on the way.
    pub fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        for _ in 0..MOST_TURNS {
            let running = self.tasks.iter().enumerate().filter(|(_, it)| !it.circuit.is_finished());
            let deadlines = running.filter_map(|(task, it)| Some((it.circuit.deadline()?, task)));
            let Some((deadline, task)) = deadlines.min().filter(|&(at, _)| at <= end) else {
                self.now = end;
                return;
            };
            self.now = self.now.max(deadline);
            self.call(task, Circuit::tick);
            self.run();
        }
        panic!("the deadlines never end");
    }

    /// Moves bytes and carries out actions until nothing more happens.
    pub fn run(&mut self) {
        for _ in 0..MOST_TURNS {
            let Some(task) = self.awake.pop_first() else { return };
            while let Some(action) = self.tasks[task].circuit.poll_action() {
                self.carry_out(task, action);
            }
            for (leg, far) in self.tasks[task].legs.clone() {
                match far {
                    Far::Dialled(_) => {}
                    Far::Endpoint(endpoint) => self.exchange(task, leg, endpoint),
                    Far::Leg(other, other_leg) => {
                        self.pipe((task, leg), (other, other_leg));
                        self.pipe((other, other_leg), (task, leg));
                    }
                }
            }
        }
        panic!("the circuits never come to rest");
    }

    fn carry_out(&mut self, task: usize, action: Action) {
        match action {
            Action::Report(event) => {
                println!("{:>12} !! {event:?}", format!("circuit {task}"));
                self.tasks[task].events.push(event);
            }
            Action::Dial { leg, peer: switch::Peer::Circuit(CircuitId(other)) } => {
                match self.call(other as usize, Circuit::accept_pipe) {
                    Some(other_leg) => self.join((task, leg), (other as usize, other_leg)),
                    None => self.call(task, |it, now| it.lost(leg, "it has gone", now)),
                }
            }
            Action::Dial { leg, peer: switch::Peer::Upstream(upstream) } => {
                match self.processes[self.tasks[task].process].chained.get(&*upstream.name).cloned()
                {
                    Some((process, client)) => {
                        let far = self.spawn(process, client);
                        self.join((task, leg), far);
                    }
                    None => {
                        self.tasks[task].legs.push((leg, Far::Dialled(upstream.name.to_string())))
                    }
                }
            }
            Action::Dial { peer: switch::Peer::Site(site), .. } => panic!("{site:?} has no trunk"),
            Action::Hangup(leg) => {
                let legs = &mut self.tasks[task].legs;
                match legs.iter().position(|(it, _)| *it == leg).map(|at| legs.remove(at).1) {
                    Some(Far::Endpoint(endpoint)) => self.endpoints[endpoint].is_hung_up = true,
                    Some(Far::Leg(other, leg)) => {
                        self.call(other, |it, now| it.lost(leg, "EOF", now))
                    }
                    Some(Far::Dialled(_)) | None => {}
                }
            }
        }
    }

    fn join(&mut self, (task, leg): (usize, LegId), (other, other_leg): (usize, LegId)) {
        self.tasks[task].legs.push((leg, Far::Leg(other, other_leg)));
        self.tasks[other].legs.push((other_leg, Far::Leg(task, leg)));
        self.call(task, |circuit, now| circuit.connected(leg, None, now));
    }

    fn pipe(&mut self, (from, from_leg): (usize, LegId), (to, to_leg): (usize, LegId)) {
        let output = self.tasks[from].circuit.output(from_leg);
        if !output.is_empty() && self.tasks[to].circuit.wants_input(to_leg) {
            let bytes = output[..output.len().min(READ_SIZE)].to_vec();
            self.call(from, |circuit, now| circuit.written(from_leg, bytes.len(), now));
            self.call(to, |circuit, now| circuit.receive(to_leg, &bytes, now));
        }
    }

    fn exchange(&mut self, task: usize, leg: LegId, index: usize) {
        let (circuit, endpoint) = (&self.tasks[task].circuit, &mut self.endpoints[index]);
        let count = circuit.output(leg).len();
        if count > 0 && !endpoint.habits.is_not_reading {
            endpoint.receive(circuit.output(leg));
            self.call(task, |circuit, now| circuit.written(leg, count, now));
        }
        let endpoint = &mut self.endpoints[index];
        let count = endpoint.unsent.len().min(if endpoint.habits.trickles { 1 } else { READ_SIZE });
        if count > 0 && self.tasks[task].circuit.wants_input(leg) {
            let mut bytes = vec![0; count];
            std::io::Read::read_exact(&mut endpoint.unsent, &mut bytes).unwrap();
            self.call(task, |circuit, now| circuit.receive(leg, &bytes, now));
        }
    }
}
