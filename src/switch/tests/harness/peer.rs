//! A scripted client or upstream, as a test sees it. `notation` explains the texts.

use std::cell::{RefCell, RefMut};
use std::rc::Rc;
use std::time::Instant;

use super::endpoint::{Endpoint, Habits};
use super::notation::Line;
use super::world::{Far, World};
use super::{codec, message};
use crate::switch::{Circuit, LegId};

/// What [`Peer::attaches`] has the receiver give.
const CREDIT: u32 = 100;

pub struct Peer {
    pub(super) world: Rc<RefCell<World>>,
    pub(super) task: usize,
    leg: LegId,
    index: usize,
}

impl Peer {
    pub(super) fn new(world: &Rc<RefCell<World>>, task: usize, leg: LegId, title: &str) -> Self {
        let mut state = world.borrow_mut();
        let index = state.endpoints.len();
        state.endpoints.push(Endpoint { title: title.into(), ..Endpoint::default() });
        state.tasks[task].legs.retain(|(other, _)| *other != leg);
        state.tasks[task].legs.push((leg, Far::Endpoint(index)));
        Self { world: world.clone(), task, leg, index }
    }

    /// Sends frames, separated by `;`, in one write, and lets all that follows from them happen.
    pub fn sends(&self, frames: &str) -> &Self {
        let world = &mut *self.world.borrow_mut();
        for line in Line::parse_all(frames, &world.variables) {
            world.endpoints[self.index].send(line, &mut world.messages);
        }
        world.call(self.task, |_, _| ());
        world.run();
        self
    }

    /// These must be the next frames. Opens, begins, plain ends, a session's flows and heartbeats
    /// may be left out. Returns the last.
    #[track_caller]
    pub fn gets(&self, frames: &str) -> Line {
        let World { endpoints, messages, variables, .. } = &mut *self.world.borrow_mut();
        let mut last = Line::default();
        for pattern in Line::parse_all(frames, variables) {
            last = endpoints[self.index].expect(pattern, messages, variables);
        }
        last
    }

    #[track_caller]
    pub fn gets_nothing(&self) {
        self.endpoint().expect_nothing();
    }

    /// Sends frames that must reach `other` as they are.
    #[track_caller]
    pub fn tells(&self, other: &Self, frames: &str) {
        self.sends(frames);
        let World { endpoints, messages, variables, .. } = &mut *self.world.borrow_mut();
        for mut pattern in Line::parse_all(frames, variables) {
            message::take_definition(&mut pattern);
            endpoints[other.index].expect(pattern, messages, variables);
        }
    }

    /// Sends a frame that `change` has encoded in some other way.
    pub fn sends_changed(&self, frame: &str, change: impl FnOnce(Vec<u8>) -> Vec<u8>) {
        let (mut line, mut endpoint) = (Line::parse(frame), self.endpoint());
        let session = endpoint.complete(&mut line);
        endpoint.send_body(session, &change(codec::encode(&line)));
        drop(endpoint);
        self.sends_bytes(&[]);
    }

    pub fn sends_bytes(&self, bytes: &[u8]) {
        self.endpoint().unsent.extend(bytes);
        self.circuit(|_, _| ());
    }

    pub fn habits(&self, change: impl FnOnce(&mut Habits)) -> &Self {
        change(&mut self.endpoint().habits);
        self.circuit(|_, _| ());
        self
    }

    pub fn is_lost(&self) {
        println!("{} is lost.", self.endpoint().title);
        self.circuit(|circuit, now| circuit.lost(self.leg, "reset by peer", now));
    }

    pub fn is_hung_up(&self) -> bool {
        self.endpoint().is_hung_up
    }

    /// Whether `text` is anywhere in the bytes that came.
    pub fn has_seen(&self, text: impl AsRef<[u8]>) -> bool {
        self.endpoint().received.windows(text.as_ref().len()).any(|bytes| bytes == text.as_ref())
    }

    /// Takes all the frames that have come, routine ones too.
    pub fn takes_all(&self) -> Vec<Line> {
        self.endpoint().inbox.drain(..).map(|received| received.line).collect()
    }

    /// How many more messages may be sent on a link, by this peer's own count.
    pub fn credit(&self, link: &str) -> u32 {
        let endpoint = self.endpoint();
        endpoint.links[endpoint.link_named(link, None)].credit
    }

    /// Calls this peer's circuit, and lets all that follows from that happen.
    pub fn circuit<T>(&self, call: impl FnOnce(&mut Circuit, Instant) -> T) -> T {
        let mut world = self.world.borrow_mut();
        let result = world.call(self.task, call);
        world.run();
        result
    }

    fn endpoint(&self) -> RefMut<'_, Endpoint> {
        RefMut::map(self.world.borrow_mut(), |world| &mut world.endpoints[self.index])
    }
}

/// A client's first steps, and the upstreams of its circuit.
impl Peer {
    /// Opens with these fields, and begins a session.
    #[track_caller]
    pub fn opens(self, fields: &str) -> Self {
        self.sends(&format!("open {fields}; begin")).gets("open; begin");
        self
    }

    /// Attaches a link that must lead to `upstream`, which takes it. The receiver gives credit.
    #[track_caller]
    pub fn attaches(&self, attach: &str, upstream: &str) -> Self {
        let upstream = self.attaches_without_credit(attach, upstream);
        let line = Line::parse(attach);
        let (ours, theirs) = (line.get("name"), "<link>");
        let flow = |link| format!("flow {link} credit={CREDIT}");
        match line.get("role") {
            "sender" => (upstream.sends(&flow(theirs)), self.gets(&flow(ours))),
            _ => (self.sends(&flow(ours)), upstream.gets(&flow(theirs))),
        };
        upstream
    }

    /// The link's name at the upstream is remembered as `<link>`.
    #[track_caller]
    pub fn attaches_without_credit(&self, attach: &str, upstream: &str) -> Self {
        let line = Line::parse(attach);
        let role = line.get("role");
        let other = if role == "sender" { "receiver" } else { "sender" };
        let upstream = self.sends(attach).upstream(upstream);
        upstream.gets(&format!("{role} ?link"));
        upstream.sends(&format!("{other} <link>"));
        self.gets(&format!("{other} {}", line.get("name")));
        upstream
    }

    /// The circuit's connection to the upstream `name`. If it has just been dialled, it opens.
    #[track_caller]
    pub fn upstream(&self, name: &str) -> Self {
        let world = self.world.borrow();
        let mut legs = world.tasks[self.task].legs.iter().rev();
        let is_it = |far: &Far| match far {
            Far::Dialled(dialled) => dialled == name,
            Far::Endpoint(index) => world.endpoints[*index].title == name,
            Far::Leg(..) => false,
        };
        if let Some(&(leg, Far::Endpoint(index))) = legs.find(|(_, far)| is_it(far)) {
            return Self { world: self.world.clone(), task: self.task, leg, index };
        }
        drop(world);
        let upstream = self.dialled(name);
        upstream.connects().sends("open");
        upstream
    }

    /// The upstream `name`, which must just have been dialled, and has not yet been reached.
    #[track_caller]
    pub fn dialled(&self, name: &str) -> Self {
        let legs = self.world.borrow().tasks[self.task].legs.clone();
        let Some((leg, _)) = legs.iter().find(|(_, far)| *far == Far::Dialled(name.into())) else {
            panic!("{name} was not dialled: {legs:?}");
        };
        Self::new(&self.world, self.task, *leg, name)
    }

    pub fn connects(&self) -> &Self {
        self.circuit(|circuit, now| circuit.connected(self.leg, Some("vhost:test"), now));
        self
    }
}
