//! A peer's attach (2.6.3): the answer to ours, or a new link that must be given a duty.

use super::{Duty, LinkId, Permit, Phase, Terms};
use crate::policy::{Limit, Limits};
use crate::routing::Destination;
use crate::switch::fault::Fault;
use crate::switch::reply::no_such_reply_address;
use crate::switch::session::{self, SessionId};
use crate::switch::{Circuit, Condition, Direction, Event, LegId};
use crate::wire::Value;
use crate::wire::performative::{Attach, Role, Terminus};

/// A refusal needs no more room than this, beside the link's name.
const REFUSAL_OVERHEAD: usize = 96;

impl Circuit {
    pub(in crate::switch) fn on_attach(
        &mut self,
        session: SessionId,
        attach: &Attach,
    ) -> Result<(), Fault> {
        if self.sessions[session].peer_handles.get(attach.handle.0).is_some() {
            let what = format!("handle {} is already attached", attach.handle.0);
            return Err(Fault::new(Condition::HandleInUse, what));
        }
        if let Some(id) = self.take_offered(session, attach) {
            self.sessions[session].peer_handles.insert(attach.handle.0, id);
            self.on_answer(id, attach);
        } else if self.sessions[session].phase == session::Phase::Begun {
            self.on_request(session, attach)?;
        }
        Ok(())
    }

    fn on_request(&mut self, session: SessionId, attach: &Attach) -> Result<(), Fault> {
        let leg = self.sessions[session].leg;
        let bytes = attach.to_vec();
        // A refusal takes a handle too, until the peer answers it.
        if self.legs[leg].link_count >= self.settings.limits.links.saturating_mul(2) {
            return Err(Fault::limit(Limit::Links, "too many refused links were left attached"));
        } else if attach.name.len() + REFUSAL_OVERHEAD > self.legs[leg].peer_max_frame {
            return Err(Fault::new(Condition::FrameSizeTooSmall, "a link's name fills a frame"));
        } else if self.sessions[session].links.len()
            > self.sessions[session].peer_handle_max as usize
        {
            return Err(Fault::new(Condition::NotAllowed, "the peer's own handle-max is too low"));
        }
        self.check_room_to_retain(attach.name.len() / 2)?;
        let room = self.check_room_for_link(leg, bytes.len());

        let id = self.add_link(session, attach, attach.role.opposite(), Phase::Asked);
        self.sessions[session].peer_handles.insert(attach.handle.0, id);
        self.retain(id, bytes.len());
        self.links[id].attach = bytes.into();
        if let Err(fault) = room.and_then(|()| self.give_duty(id, attach)) {
            self.refuse(id, attach, fault);
        }
        Ok(())
    }

    fn give_duty(&mut self, id: LinkId, attach: &Attach) -> Result<(), Fault> {
        self.check_taking_work(self.draining && self.brings_replies(id, attach))?;
        let link = &self.links[id];
        if !self.is_in_use(link.session) {
            return Err(Fault::new(Condition::DetachForced, "the session is ending"));
        }
        let node = Terminus::read(attach.terminus(link.role))?;
        Terminus::read(attach.terminus(attach.role))?;
        if link.leg == self.client {
            self.pace_attaches()?;
            self.serve_client(id, attach, node)
        } else {
            self.serve_upstream(id, attach, node)
        }
    }

    fn brings_replies(&self, id: LinkId, attach: &Attach) -> bool {
        let target = Terminus::address_of(attach.target).filter(|_| attach.role == Role::Sender);
        target.is_some_and(|target| match self.links[id].leg == self.client {
            true => self.is_owed_reply(target),
            false => self.inbox_named(target).is_some(),
        })
    }

    /// `node` is the terminus at the gateway's end: where the client wants the link to lead.
    fn serve_client(
        &mut self,
        id: LinkId,
        attach: &Attach,
        node: Option<Terminus>,
    ) -> Result<(), Fault> {
        let implied = self.scope_implied_by(attach)?;
        let address = node.and_then(|node| node.address).unwrap_or_default();
        let access = Direction::of(attach.role).access();
        let route = if self.links[id].terms.is_coordinator && attach.role == Role::Sender {
            self.route_coordinator(implied.as_ref())?
        } else if node.is_some_and(|node| node.dynamic) {
            match self.route_dynamic(implied.as_ref(), attach.role)? {
                Some(route) => route,
                None => return self.open_new_inbox(id, attach),
            }
        } else if attach.role == Role::Receiver && self.take_lease(id, attach, implied.as_ref())? {
            return Ok(());
        } else if node.is_none() && !(attach.role == Role::Sender && attach.target.is_null()) {
            self.route_unaddressed(implied.as_ref(), attach.terminus(attach.role.opposite()))?
        } else {
            let destination = self.read_address(address)?;
            if attach.role == Role::Sender && destination.node.is_empty() {
                return self.open_relay(id, attach, destination.scope.or(implied));
            } else if attach.role == Role::Receiver && self.is_reply_address(&destination) {
                return self.claim_inbox(id, attach, destination.node);
            }
            self.route(address, access, implied.as_ref(), Value::NULL)?
        };
        self.splice_upstream(id, attach, route)
    }

    /// An upstream attaches a link to deliver a reply, or to reach the client itself.
    fn serve_upstream(
        &mut self,
        id: LinkId,
        attach: &Attach,
        node: Option<Terminus>,
    ) -> Result<(), Fault> {
        let address = node.and_then(|node| node.address).unwrap_or_default();
        if attach.role == Role::Sender && !self.links[id].terms.is_coordinator {
            if let Some(inbox) = self.inbox_named(address) {
                self.accept_feed(id, attach, inbox, address);
                return Ok(());
            } else if let Some(route) = self.way_to_own_site(address) {
                return self.splice_upstream(id, attach, route?);
            }
            let destination = self.read_address(address)?;
            if self.is_reply_address(&destination) {
                return Err(no_such_reply_address());
            } else if destination.node.is_empty() && !node.is_some_and(|node| node.dynamic) {
                return self.open_relay(id, attach, None);
            }
        }
        let route = self.route_to_client(self.links[id].leg, attach)?;
        self.splice_client(id, attach, route)
    }

    fn pace_attaches(&mut self) -> Result<(), Fault> {
        let limits = &self.settings.limits;
        if limits.attach_rate == 0 {
            return Ok(());
        } else if self
            .attach_pace
            .next_allowed(limits.attach_rate, limits.links, self.now)
            .is_some()
        {
            return Err(Fault::limit(Limit::AttachRate, "links are being attached too quickly"));
        }
        self.attach_pace.count(limits.attach_rate, self.now);
        Ok(())
    }

    /// A link that is attached for a client's message counts too, but slows the client instead.
    pub(in crate::switch) fn pace_attaches_by_to(&mut self, leg: LegId) {
        let Limits { attach_rate, links, .. } = self.settings.limits;
        if attach_rate > 0 {
            self.attach_pace.count(attach_rate, self.now);
            if let Some(until) = self.attach_pace.next_allowed(attach_rate, links, self.now) {
                self.rest(leg, until, Limit::AttachRate);
            }
        }
    }

    fn refuse(&mut self, id: LinkId, attach: &Attach, fault: Fault) {
        let is_client = self.links[id].leg == self.client;
        let client_role = if is_client { attach.role } else { attach.role.opposite() };
        let address =
            Terminus::address_of(attach.terminus(attach.role.opposite())).unwrap_or_default();
        let mut permit = Permit::free(attach.name, Direction::of(client_role), address);
        permit.scope = Destination::read(address).ok().and_then(|destination| destination.scope);
        self.report(Event::LinkRefused { link: permit.facts(), reason: fault.reason() });
        self.fail_link(id, fault);
    }

    /// Answers the peer's attach with `answer`, which gets our handle and our limit on size.
    pub(in crate::switch) fn answer(&mut self, id: LinkId, answer: &Attach) {
        let link = &self.links[id];
        if link.phase != Phase::Asked {
            return;
        }
        let granted = link.permit.as_ref().and_then(|permit| permit.grant.max_message_size());
        let sizes = [
            Some(self.settings.limits.message_size as u64),
            granted,
            Some(answer.max_message_size),
        ];
        let mut answer = *answer;
        answer.max_message_size =
            sizes.into_iter().flatten().filter(|&size| size > 0).min().unwrap_or(0);
        if !self.send_answer(id, answer) {
            let what = "the answer to the attach is larger than the peer's max-frame-size";
            self.fail_link(id, Fault::new(Condition::FrameSizeTooSmall, what));
        }
    }

    /// An attach with no terminus at our end, which tells the peer that a detach will follow.
    pub(super) fn send_refusal(&mut self, id: LinkId) {
        let asked = self.links[id].attach.clone();
        let Ok(asked) = Attach::read(Value::from_encoded(&asked)) else { return };
        let mut refusal = asked.mirrored();
        refusal.max_message_size = self.settings.limits.message_size as u64;
        refusal.set_terminus(refusal.role, Value::NULL);
        if !self.send_answer(id, refusal) {
            refusal.set_terminus(asked.role, Value::NULL);
            self.send_answer(id, refusal);
        }
    }

    fn send_answer(&mut self, id: LinkId, mut answer: Attach) -> bool {
        let link = &mut self.links[id];
        let session = &self.sessions[link.session];
        answer.handle = link.handle;
        let bytes = answer.to_vec();
        let write = |out: &mut Vec<u8>| out.extend_from_slice(&bytes);
        if session.phase == session::Phase::Begun
            && !self.legs[link.leg].try_send(session.channel, write)
        {
            return false;
        }
        link.phase =
            if answer.terminus(link.role).is_null() { Phase::Refused } else { Phase::Attached };
        link.terms.durable |= Terms::of(&answer).durable && link.phase == Phase::Attached;
        if link.role == Role::Sender {
            link.credit.restart_at(answer.initial_delivery_count);
            link.terms.snd_settle_mode = Terms::of(&answer).snd_settle_mode;
        }
        if !matches!(link.duty, Duty::Relay(_)) {
            let asked = std::mem::take(&mut link.attach);
            self.let_go(id, asked.len());
        }
        self.tend_link_later(id);
        true
    }
}
