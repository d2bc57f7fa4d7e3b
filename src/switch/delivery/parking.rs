//! Frames that cannot go yet.
//!
//! A frame waits first in its link's *hold*, until the link may take it: it is attached, has
//! credit if the gateway keeps its credit, and so on. It is then *committed*, and waits in its
//! session's *queue* until the peer's window has room. Most frames wait in neither.

use std::time::Instant;

use crate::switch::Circuit;
use crate::switch::link::LinkId;
use crate::switch::session::{self, SessionId};
use crate::wire::DeliveryId;
use crate::wire::descriptor::TRANSACTIONAL_STATE;
use crate::wire::performative::{Detach, Disposition, Flow, LinkFlow, Performative, Transfer};

/// Where a transfer or a sender's disposition came from.
#[derive(Debug, Clone, Copy)]
pub(in crate::switch) struct Origin {
    pub link: LinkId,
    pub session: SessionId,
    pub delivery: DeliveryId,
}

#[derive(Debug)]
pub(in crate::switch) enum Item {
    Attach(Vec<u8>),
    Detach(Detach),
    /// A flow or a disposition, still in the numbers of the leg that it came from.
    Control(Vec<u8>),
    Transfer {
        /// The performative, then the payload.
        body: Vec<u8>,
        /// How much of the payload has already gone.
        sent: usize,
        is_transactional: bool,
        /// The subscription that it waits for.
        reply_path: Option<LinkId>,
    },
}

#[derive(Debug)]
pub(in crate::switch) struct Parked {
    pub link: LinkId,
    pub origin: Option<Origin>,
    pub since: Instant,
    pub item: Item,
}

impl Item {
    pub fn transfer(transfer: &Transfer, payload: &[u8], reply_path: Option<LinkId>) -> Self {
        let mut body = Vec::with_capacity(transfer.overhead() + payload.len());
        transfer.write(&mut body);
        body.extend_from_slice(payload);
        let is_transactional = transfer.state.descriptor() == Some(TRANSACTIONAL_STATE);
        Self::Transfer { body, sent: 0, is_transactional, reply_path }
    }

    pub fn flow(flow: &Flow) -> Self {
        let mut body = Vec::new();
        flow.write(&mut body);
        Self::Control(body)
    }

    pub fn disposition(disposition: &Disposition) -> Self {
        let mut body = Vec::new();
        disposition.write(&mut body);
        Self::Control(body)
    }

    pub fn performative(&self) -> Option<Performative<'_>> {
        match self {
            Self::Control(body) | Self::Transfer { body, .. } => {
                Performative::read(body, usize::MAX).ok()
            }
            Self::Attach(_) | Self::Detach(_) => None,
        }
    }

    /// The transfer and what is left of its payload. Only a delivery's first frame has an id.
    pub fn as_transfer(&self) -> Option<(Transfer<'_>, &[u8])> {
        match (self, self.performative()?) {
            (Self::Transfer { sent: 0, .. }, Performative::Transfer(transfer, payload)) => {
                Some((transfer, payload))
            }
            (Self::Transfer { sent, .. }, Performative::Transfer(transfer, payload)) => {
                Some((Transfer { delivery_id: None, ..transfer }, &payload[*sent..]))
            }
            _ => None,
        }
    }

    fn weight(&self) -> usize {
        size_of::<Parked>()
            + match self {
                Self::Attach(body) | Self::Control(body) | Self::Transfer { body, .. } => {
                    body.len()
                }
                Self::Detach(detach) => {
                    detach.error.as_ref().map_or(0, |it| it.description.len() + it.info.len())
                }
            }
    }
}

impl Circuit {
    pub(in crate::switch) fn send_flow(&mut self, id: LinkId, flow: &LinkFlow) {
        if self.links[id].hold.is_empty() {
            self.commit_flow(id, flow);
            self.send_flow_past_hold(id, flow);
        } else if self.links[id].is_live() {
            self.park_in_hold(id, None, Item::flow(&self.flow_on(id, flow)));
        }
    }

    /// For a flow whose delivery-count leaves out what is still held.
    pub(in crate::switch) fn send_flow_past_hold(&mut self, id: LinkId, flow: &LinkFlow) {
        let link = &self.links[id];
        // Our detach, if there is one, is the last thing in the hold.
        let is_detach_held = link.peer_detach.is_none() && !link.hold.is_empty();
        if !link.is_live() && !is_detach_held {
            return;
        }
        if link.parked_frames > link.hold.len() {
            self.park_in_queue(id, None, Item::flow(&self.flow_on(id, flow)));
        } else {
            self.write_flow(id, flow);
        }
    }

    /// Sends a frame that is not a transfer, after all that is parked for its link.
    pub(in crate::switch) fn send_in_order(
        &mut self,
        id: LinkId,
        origin: Option<Origin>,
        item: Item,
    ) {
        if self.links[id].hold.is_empty() {
            self.commit(Parked { link: id, origin, since: self.now, item });
        } else {
            self.park_in_hold(id, origin, item);
        }
    }

    pub(super) fn park_in_hold(&mut self, id: LinkId, origin: Option<Origin>, item: Item) {
        let parked = Parked { link: id, origin, since: self.now, item };
        self.count_parked(&parked, 1);
        self.links[id].hold.push_back(parked);
        self.watch_hold(id);
        self.tend_link_later(id);
    }

    pub(in crate::switch) fn park_in_queue(
        &mut self,
        id: LinkId,
        origin: Option<Origin>,
        item: Item,
    ) {
        let parked = Parked { link: id, origin, since: self.now, item };
        self.count_parked(&parked, 1);
        let session_id = self.links[id].session;
        let session = &mut self.sessions[session_id];
        if session.queue.is_empty() {
            session.last_progress = self.now;
        }
        // An attach need not wait for the window, unless a detach must first free its name.
        let is_behind_transfers =
            matches!(session.queue.front(), Some(Parked { item: Item::Transfer { .. }, .. }));
        if matches!(parked.item, Item::Attach(_))
            && is_behind_transfers
            && session.parked_detaches == 0
        {
            session.queue.push_front(parked);
        } else {
            session.queue.push_back(parked);
        }
    }

    /// Commits what the link may take now.
    pub(in crate::switch) fn release_hold(&mut self, id: LinkId) {
        while let Some(position) = self.next_to_release(id) {
            let Some(parked) = self.links[id].hold.remove(position) else { break };
            self.count_parked(&parked, -1);
            self.chores.again = true;
            self.commit(parked);
        }
        let link = &mut self.links[id];
        if link.hold.is_empty() {
            link.hold.shrink_to_fit();
        }
        let session = link.session;
        self.flush_queue(session);
    }

    fn commit(&mut self, parked: Parked) {
        let Parked { link: id, origin, item, .. } = parked;
        if let (Item::Transfer { reply_path, .. }, Some(origin)) = (&item, origin) {
            if let Some((transfer, payload)) = item.as_transfer() {
                self.commit_request(origin, id, &transfer, payload, *reply_path);
            }
            return;
        } else if let Some(Performative::Flow(flow)) = item.performative() {
            self.commit_flow(id, &flow.link);
        }
        let link = &self.links[id];
        if link.parked_frames > link.hold.len() {
            self.park_in_queue(id, origin, item);
        } else {
            self.write_item(id, origin, &item);
        }
    }

    /// Sends what the session's peer has room for.
    pub(in crate::switch) fn flush_queue(&mut self, id: SessionId) {
        loop {
            let session = &mut self.sessions[id];
            let may_go = |parked: &Parked| match parked.item {
                _ if session.phase != session::Phase::Begun => false,
                Item::Transfer { .. } => session.window.may_send(),
                _ => true,
            };
            if !session.queue.front().is_some_and(may_go) {
                break;
            }
            let Some(mut parked) = session.queue.pop_front() else { break };
            session.last_progress = self.now;
            self.count_parked(&parked, -1);
            self.chores.again = true;
            let unsent = self.write_item(parked.link, parked.origin, &parked.item);
            if let (Item::Transfer { sent, .. }, Some(more)) = (&mut parked.item, unsent) {
                *sent += more;
                self.count_parked(&parked, 1);
                self.sessions[id].queue.push_front(parked);
            }
        }
        let session = &mut self.sessions[id];
        if session.queue.is_empty() {
            session.queue.shrink_to_fit();
        }
    }

    /// If the window shut on a transfer, returns how much of its payload went.
    fn write_item(&mut self, id: LinkId, origin: Option<Origin>, item: &Item) -> Option<usize> {
        match (item, item.performative(), origin) {
            (Item::Attach(attach), ..) => self.send_offer(id, attach),
            (Item::Detach(detach), ..) => self.write_detach(id, detach),
            (_, Some(Performative::Flow(flow)), _) => self.write_flow(id, &flow.link),
            (_, Some(Performative::Disposition(disposition)), Some(origin)) => {
                self.write_parked_disposition(origin, &disposition);
            }
            (_, _, origin) => {
                let (transfer, payload) = item.as_transfer()?;
                return self.write_transfer(origin?, id, &transfer, payload);
            }
        }
        None
    }

    /// Counts a frame in (`1`) or out (`-1`) of everything that bounds parked frames.
    pub(super) fn count_parked(&mut self, parked: &Parked, sign: isize) {
        let add = |count: &mut usize, amount: usize| {
            *count = count.wrapping_add_signed(sign * amount as isize)
        };
        let (link, weight) = (&mut self.links[parked.link], parked.item.weight());
        let (session, connection) = (&mut self.sessions[link.session], &mut self.legs[link.leg]);
        add(&mut link.parked_frames, 1);
        add(&mut session.parked_frames, 1);
        add(&mut connection.parked_bytes, weight);
        match parked.item {
            Item::Detach(_) => add(&mut session.parked_detaches, 1),
            Item::Transfer { is_transactional: true, .. } => {
                add(&mut connection.parked_transactional, 1)
            }
            _ => {}
        }
        if let Some(source) = parked.origin.and_then(|origin| self.sessions.get_mut(origin.session))
        {
            add(&mut source.backlog, weight);
        }
    }
}
