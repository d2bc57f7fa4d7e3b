//! The links that bring replies to an inbox: our subscriptions, and links attached back to us.

use std::time::Duration;

use super::address::OwnNode;
use super::inbox::requester_gone;
use crate::routing::Masquerade;
use crate::switch::fault::Fault;
use crate::switch::link::{Basis, Duty, LinkId, Permit, Phase};
use crate::switch::route::Way;
use crate::switch::{Circuit, Direction, Event, LegId};
use crate::wire::Value;
use crate::wire::descriptor::{SOURCE, TARGET};
use crate::wire::performative::{Attach, Role, Terminus};

/// A refused subscription is not asked for again with every request.
const RETRY_AFTER: Duration = Duration::from_secs(30);
const MOST_REFUSALS: usize = 16;

pub(in crate::switch) struct Feed {
    pub inbox: LinkId,
    /// The reply address as it was spelled, if the gateway subscribed.
    subscribed_to: Option<Box<str>>,
    /// Its replies are addressed to a stand-in.
    pub(super) is_masked: bool,
    /// The upstream whose messages it brings, if they come round by a pipe from its relay.
    pub(super) relayed_from: Option<LegId>,
}

impl Feed {
    pub(super) fn new(inbox: LinkId, subscribed_to: Option<&str>, is_masked: bool) -> Self {
        Self { inbox, subscribed_to: subscribed_to.map(Into::into), is_masked, relayed_from: None }
    }
}

impl Circuit {
    /// Makes sure that the upstream on `leg` can deliver to an inbox at `address`. Returns the
    /// subscription, or `None` if that upstream lately refused it.
    pub(super) fn subscribe(
        &mut self,
        inbox: LinkId,
        leg: LegId,
        address: &str,
    ) -> Result<Option<LinkId>, Fault> {
        let now = self.now;
        let Some(known) = self.inbox_mut(inbox) else { return Ok(None) };
        known.refused.retain(|&(_, _, retry)| now < retry);
        if known.refused.iter().any(|(there, refused, _)| *there == leg && **refused == *address) {
            return Ok(None);
        }
        let is_there = |feed: &Feed| feed.subscribed_to.as_deref() == Some(address);
        let existing = known.feeds.clone().into_iter().find(|&feed| {
            let link = &self.links[feed];
            link.leg == leg && matches!(&link.duty, Duty::Feed(feed) if is_there(feed))
        });
        existing.map_or_else(|| self.attach_subscription(inbox, leg, address), Ok).map(Some)
    }

    fn attach_subscription(
        &mut self,
        inbox: LinkId,
        leg: LegId,
        address: &str,
    ) -> Result<LinkId, Fault> {
        let token = self.shared.tokens.next();
        let masquerade = self.legs[leg].masquerade();
        let hosted = match masquerade {
            None => Some(address.to_owned()),
            Some(Masquerade::Template(template)) => {
                Some(template.replace("{id}", &self.shared.tokens.next()))
            }
            Some(Masquerade::Dynamic) => None,
        };
        let is_masked = masquerade.is_some();
        let source = match &hosted {
            Some(hosted) => Terminus::readdressed(Value::NULL, SOURCE, Some(hosted)),
            None => Terminus::dynamic_source(),
        };
        let target = Terminus::readdressed(Value::NULL, TARGET, hosted.as_deref());
        let (name, terms) = (format!("onramp-replies-{token}"), self.links[inbox].terms);
        let modes = [[0x50, terms.snd_settle_mode], [0x50, terms.settle_second.into()]];
        let mut attach = Attach::new(&name, Role::Receiver);
        (attach.source, attach.target) =
            (Value::from_encoded(&source), Value::from_encoded(&target));
        (attach.snd_settle_mode, attach.rcv_settle_mode) =
            (Value::from_encoded(&modes[0]), Value::from_encoded(&modes[1]));
        attach.max_message_size = self.settings.limits.message_size as u64;

        self.check_room_to_retain(address.len())?;
        let session = self.solo_session(self.links[inbox].session, leg)?;
        let id = self.offer(
            session,
            &attach,
            Duty::Feed(Box::new(Feed::new(inbox, Some(address), is_masked))),
        )?;
        self.retain(id, address.len());
        self.add_feed(inbox, id);
        if let Some(stand_in) = hosted.filter(|_| is_masked) {
            self.own_stand_in(id, inbox, &stand_in);
        }
        // Not sent here, so that a failure finds the request already waiting for it.
        self.tend_link_later(id);
        Ok(id)
    }

    fn own_stand_in(&mut self, id: LinkId, inbox: LinkId, address: &str) {
        if !self.replies.nodes.contains_key(address) {
            self.shared.hold(address, self.id);
            self.own(id, address, OwnNode { receiver: Some(inbox), leg: None, is_stand_in: true });
        }
    }

    #[inline]
    pub(in crate::switch) fn is_subscribing(&self, feed: LinkId) -> bool {
        self.links.get(feed).is_some_and(|link| link.is_unanswered() && link.is_live())
    }

    pub(in crate::switch) fn on_feed_answered(&mut self, id: LinkId, answer: &Attach) {
        let link = &self.links[id];
        let Duty::Feed(feed) = &link.duty else { return };
        let inbox = feed.inbox;
        if self.maker_of(inbox) == Some(id) {
            self.splice_answer(id, inbox, answer);
        } else if let Some(made) = Terminus::address_of(answer.source)
            && feed.is_masked
            && link.owned_address.is_none()
        {
            self.own_stand_in(id, inbox, made);
        }
        // At once: the credit for a reply must reach the upstream before the request does.
        self.tend_inbox(inbox);
    }

    /// Takes a link that is attached to `address`, which leads to `inbox`.
    pub(in crate::switch) fn accept_feed(
        &mut self,
        id: LinkId,
        attach: &Attach,
        inbox: LinkId,
        address: &str,
    ) {
        let is_masked = self.own_node(address).is_some_and(|(_, node)| node.is_stand_in);
        let is_pipe = self.legs[self.links[id].leg].is_pipe();
        let relayed_from = is_pipe.then(|| self.upstream_behind_branch(attach.name)).flatten();
        let feed = Feed { relayed_from, ..Feed::new(inbox, None, is_masked) };
        self.links[id].duty = Duty::Feed(Box::new(feed));
        self.add_feed(inbox, id);
        if !is_pipe {
            let route = self.direct_route(Way::Leg(self.links[id].leg), "", Basis::Own);
            let link = Permit::along(attach.name, Direction::Receive, "", route).facts();
            self.report(Event::LinkAllowed { link, rule: None });
        }
        self.answer(id, &attach.mirrored());
        self.tend_link_later(inbox);
    }

    fn add_feed(&mut self, inbox: LinkId, id: LinkId) {
        if let Some(inbox) = self.inbox_mut(inbox) {
            inbox.feeds.push(id);
        }
    }

    /// Its inbox has gone. The detach is a closing one, so that the upstream frees what it held.
    pub(super) fn close_feed(&mut self, id: LinkId) {
        let Duty::Feed(feed) = std::mem::take(&mut self.links[id].duty) else { return };
        self.disown_address_of(id);
        self.stop_inflow(id);
        self.detach(id, true, feed.subscribed_to.is_none().then(requester_gone));
    }

    /// The next request subscribes again, unless the upstream refused outright.
    pub(in crate::switch) fn on_feed_gone(&mut self, id: LinkId, feed: &Feed, cause: &Fault) {
        self.links[id].terms.was_feed = true;
        let link = &self.links[id];
        let (leg, retry) = (link.leg, self.now + RETRY_AFTER);
        let refused = feed
            .subscribed_to
            .clone()
            .filter(|_| link.phase != Phase::Attached && self.legs[leg].is_usable());
        if let (Some(upstream), Some(_)) = (self.legs[leg].upstream(), &refused) {
            self.report(Event::ReplyPathRefused {
                upstream: upstream.name.clone(),
                reason: cause.reason(),
            });
        }
        if let Some(inbox) = self.inbox_mut(feed.inbox) {
            inbox.feeds.retain(|&other| other != id);
            inbox.refused.truncate(MOST_REFUSALS - 1);
            inbox.refused.extend(refused.map(|address| (leg, address, retry)));
        }
        self.replies.forget_decisions();
        self.tend_link_later(feed.inbox);
    }
}
