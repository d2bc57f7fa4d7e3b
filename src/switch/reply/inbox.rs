//! A client's receiver on its reply address, into which feeds from several upstreams are merged.

use std::time::{Duration, Instant};

use super::Feed;
use super::address::{OwnNode, taken};
use super::lease::Lease;
use crate::policy::Limit;
use crate::routing::Destination;
use crate::switch::delivery::Origin;
use crate::switch::fault::Fault;
use crate::switch::link::{Duty, LinkId, Permit};
use crate::switch::session::SessionId;
use crate::switch::{Circuit, Condition, Direction, LegId};
use crate::wire::descriptor::SOURCE;
use crate::wire::performative::{Attach, Terminus, Transfer};
use crate::wire::{DeliveryId, Value};

/// Nobody knows which feed will bring the next reply, so each gets the client's credit, up to this.
const MOST_CREDIT: u32 = 1024;
/// A drain is answered after this even if some feed has not answered its own.
const DRAIN_PATIENCE: Duration = Duration::from_secs(1);
const TAG_PREFIX: [u8; 8] = *b"\xa0\x0eonramp";

#[derive(Default)]
pub(in crate::switch) struct Inbox {
    pub(super) feeds: Vec<LinkId>,
    /// The feed from the upstream that made the address. The inbox lives no longer than it does.
    pub(super) maker: Option<LinkId>,
    /// The feed whose delivery is partly sent, and when it last sent some.
    pub speaker: Option<LinkId>,
    last_spoke: Option<Instant>,
    /// Subscriptions that an upstream refused, and when each may be tried again.
    pub(super) refused: Vec<(LegId, Box<str>, Instant)>,
    deliveries: u64,
    drain_deadline: Option<Instant>,
    /// Kept for as long as the inbox lives.
    _lease: Option<Lease>,
}

impl Inbox {
    pub(super) fn leased(lease: Lease) -> Self {
        Self { _lease: Some(lease), ..Self::default() }
    }

    /// Notes a frame from `feed`. Returns a new tag for it, since those of two feeds may be equal.
    pub fn take_turn(
        &mut self,
        feed: LinkId,
        transfer: &Transfer,
        now: Instant,
    ) -> Option<[u8; 16]> {
        self.deliveries += u64::from(transfer.delivery_id.is_some());
        self.speaker = (!transfer.is_last()).then_some(feed);
        self.last_spoke = Some(now);
        let mut tag = [0; 16];
        tag[..8].copy_from_slice(&TAG_PREFIX);
        tag[8..].copy_from_slice(&self.deliveries.to_be_bytes());
        (self.maker != Some(feed) && !transfer.tag.is_null()).then_some(tag)
    }
}

impl Circuit {
    /// Answers a dynamic receiver with an address of the gateway's own making.
    pub(in crate::switch) fn open_new_inbox(
        &mut self,
        id: LinkId,
        attach: &Attach,
    ) -> Result<(), Fault> {
        let address = self.new_reply_address();
        let source = Terminus::readdressed(attach.source, SOURCE, Some(&address));
        self.open_inbox(id, attach, &address, Value::from_encoded(&source))
    }

    /// A gateway before this one receives on its client's reply address, and so owns it here too.
    pub(in crate::switch) fn claim_inbox(
        &mut self,
        id: LinkId,
        attach: &Attach,
        address: &str,
    ) -> Result<(), Fault> {
        // A responder learns the address from the request, and must not take the replies of others.
        if self.was_made_here(address) || self.was_handed(&Destination::plain(address)) {
            return Err(taken());
        }
        self.open_inbox(id, attach, address, attach.source)
    }

    fn open_inbox(
        &mut self,
        id: LinkId,
        attach: &Attach,
        address: &str,
        source: Value,
    ) -> Result<(), Fault> {
        if !self.shared.hold(address, self.id) {
            return Err(taken());
        }
        self.own(id, address, OwnNode { receiver: Some(id), leg: None, is_stand_in: false });
        self.links[id].duty = Duty::Inbox(Box::default());
        // Whoever knows the address can send to it, so it stays out of logs.
        self.grant(id, Permit::free(attach.name, Direction::Receive, ""));
        self.answer_as_inbox(id, attach, source);
        Ok(())
    }

    pub(super) fn answer_as_inbox(&mut self, id: LinkId, attach: &Attach, source: Value) {
        let mut answer = attach.mirrored();
        (answer.source, answer.initial_delivery_count) = (source, Some(self.settings.first_serial));
        self.answer(id, &answer);
    }

    /// A receiver on an upstream's dynamic node stays a plain splice until it needs a second feed.
    pub(super) fn inbox_mut(&mut self, id: LinkId) -> Option<&mut Inbox> {
        if let Duty::Spliced(maker) = self.links.get(id)?.duty {
            let link = self.links.get_mut(maker)?;
            link.duty = Duty::Feed(Box::new(Feed::new(id, None, false)));
            let speaker =
                link.inflow.onward().map(|_| maker).filter(|_| self.links[id].hold.is_empty());
            // The maker's answer to a drain that is under way will no longer cross by itself.
            let credit = self.links[id].credit;
            let drain_deadline = (credit.drain && credit.left > 0)
                .then(|| self.timers.sweep.set(self.now + DRAIN_PATIENCE));
            let (feeds, maker) = (vec![maker], Some(maker));
            let inbox = Inbox {
                feeds,
                maker,
                speaker,
                last_spoke: Some(self.now),
                drain_deadline,
                ..Inbox::default()
            };
            self.links[id].duty = Duty::Inbox(Box::new(inbox));
        }
        match &mut self.links[id].duty {
            Duty::Inbox(inbox) => Some(inbox),
            _ => None,
        }
    }

    pub(in crate::switch) fn on_inbox_flow(&mut self, id: LinkId, drain: bool) {
        self.release_hold(id);
        let deadline = drain.then(|| self.timers.sweep.set(self.now + DRAIN_PATIENCE));
        let wanted = self.credit_for_feeds(id);
        let Some(inbox) = self.inbox_mut(id) else { return };
        let begins_drain = drain && inbox.drain_deadline.is_none();
        inbox.drain_deadline = inbox.drain_deadline.or(deadline).filter(|_| drain);
        if begins_drain {
            for feed in self.answered_feeds(id) {
                self.give_credit(feed, wanted.max(self.links[feed].credit.left), true);
            }
        }
        self.tend_inbox(id);
    }

    /// Passes the client's credit on to the feeds, or answers its drain.
    pub(in crate::switch) fn tend_inbox(&mut self, id: LinkId) -> bool {
        let (wanted, feeds) = (self.credit_for_feeds(id), self.answered_feeds(id));
        let is_spent = self.links[id].credit.left == 0;
        let is_quiet = self.links[id].hold.is_empty()
            && feeds.iter().all(|&feed| self.links[feed].credit.left == 0);
        let Duty::Inbox(inbox) = &mut self.links[id].duty else { return true };
        match inbox.drain_deadline {
            Some(deadline) if is_spent || is_quiet || deadline <= self.now => {
                inbox.drain_deadline = None;
                self.use_up_credit(id);
            }
            Some(_) => {}
            None => {
                for feed in feeds {
                    if wanted > 0 && self.links[feed].credit.left <= wanted / 2 {
                        self.give_credit(feed, wanted, false);
                    }
                }
            }
        }
        true
    }

    fn credit_for_feeds(&self, id: LinkId) -> u32 {
        let link = &self.links[id];
        link.credit.left.saturating_sub(link.hold.len() as u32).min(MOST_CREDIT)
    }

    fn answered_feeds(&self, id: LinkId) -> Vec<LinkId> {
        let Duty::Inbox(inbox) = &self.links[id].duty else { return Vec::new() };
        let is_answered =
            |&feed: &LinkId| self.links.get(feed).is_some_and(|link| !link.is_unanswered());
        inbox.feeds.iter().copied().filter(is_answered).collect()
    }

    pub(in crate::switch) fn check_inbox_deadlines(&mut self, id: LinkId) {
        let link = &self.links[id];
        let Duty::Inbox(inbox) = &link.duty else { return };
        let patience = self.settings.limits.stall_timeout;
        let silent_too_long =
            inbox.last_spoke.filter(|_| !link.hold.is_empty()).map(|since| since + patience);
        if self.timers.sweep.is_due(inbox.drain_deadline, self.now) {
            self.tend_link_later(id);
        } else if let Some(speaker) = inbox.speaker
            && self.timers.sweep.is_due(silent_too_long, self.now)
        {
            self.fail_link(
                speaker,
                Fault::limit(Limit::StallTimeout, "a reply stopped midway and held up others"),
            );
        }
    }

    /// A feed has stopped in the middle of a reply, and the inbox must go on to the next.
    pub(in crate::switch) fn abort_reply(
        &mut self,
        feed: LinkId,
        delivery: DeliveryId,
        id: LinkId,
    ) {
        if self.links.get(id).is_some_and(|link| matches!(link.duty, Duty::Inbox(_)))
            && self.is_taking(id)
        {
            let origin = Origin { link: feed, session: self.links[feed].session, delivery };
            // `aborted` overrides `more` (2.7.5). A client that ignores it, as rhea does, then fails
            // on the next reply, where it would have taken the part for a whole message.
            self.pass_transfer(origin, id, &Transfer { more: true, ..Transfer::ABORT }, &[], None);
        }
    }

    /// Link `id` is ending. Its address dies, and if it is an inbox or an inbox's maker, all the
    /// other feeds are closed. What remains is a plain splice, which ends as any other does.
    pub(in crate::switch) fn end_replies_on(&mut self, id: LinkId) {
        self.disown_address_of(id);
        self.replies.unfinished.remove(&id);
        let inbox_id = match &self.links[id].duty {
            Duty::Feed(feed) if self.maker_of(feed.inbox) == Some(id) => feed.inbox,
            Duty::Inbox(_) => id,
            _ => return,
        };
        self.disown_address_of(inbox_id);
        self.discard_hold(inbox_id, &requester_gone());
        let Duty::Inbox(inbox) = std::mem::take(&mut self.links[inbox_id].duty) else { return };
        for feed in inbox.feeds {
            if inbox.maker == Some(feed) {
                self.links[feed].duty = Duty::Spliced(inbox_id);
                self.links[inbox_id].duty = Duty::Spliced(feed);
            } else {
                self.close_feed(feed);
            }
        }
    }

    /// The session takes no more frames, so a reply that is partly sent will never end, and those
    /// that wait behind it would keep the session from ending.
    pub(in crate::switch) fn end_inboxes_of(&mut self, session: SessionId) {
        for id in self.sessions[session].links.values().collect::<Vec<_>>() {
            if matches!(self.links[id].duty, Duty::Inbox(_)) {
                self.end_replies_on(id);
            }
        }
    }

    pub(super) fn maker_of(&self, id: LinkId) -> Option<LinkId> {
        match &self.links.get(id)?.duty {
            Duty::Inbox(inbox) => inbox.maker,
            _ => None,
        }
    }
}

pub(super) fn requester_gone() -> Fault {
    Fault::new(Condition::DetachForced, "the requester has gone")
}
