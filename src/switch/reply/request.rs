//! A client's request on its way out: may it name this `reply-to`, and can the reply get home?

use std::time::Instant;

use super::address::{is_reserved, taken};
use super::sites::NOTE_INTERVAL;
use crate::policy::Access;
use crate::routing::{Destination, Scope};
use crate::switch::fault::Fault;
use crate::switch::link::LinkId;
use crate::switch::{Circuit, Condition, LegId};
use crate::wire::Value;

/// The `reply-to` of a request over a link pair (Link Pairing 1.0).
const PAIRED_LINK: &str = "$me";

/// A link's last decision, since its requests mostly have one `reply-to`.
pub(in crate::switch) struct RequestMemo {
    reply_to: Box<[u8]>,
    epoch: u64,
    until: Instant,
    subscription: Option<LinkId>,
}

impl Circuit {
    /// Returns the subscription that the request must wait for, or take its `reply-to` from.
    /// `judged` has the permit for the request, which leaves over `onward`.
    pub(in crate::switch) fn prepare_request(
        &mut self,
        judged: LinkId,
        onward: LinkId,
        reply_to: Value,
    ) -> Result<Option<LinkId>, Fault> {
        let leg = self.links[onward].leg;
        let memo =
            self.links[judged].permit.as_ref().and_then(|permit| permit.last_request.as_ref());
        let subscription = match memo {
            Some(memo)
                if memo.epoch == self.replies.epoch()
                    && self.now < memo.until
                    && *memo.reply_to == *reply_to.bytes() =>
            {
                memo.subscription
            }
            _ => {
                let subscription = self.decide_on_request(judged, leg, reply_to)?;
                if let Ok(Some(reply_to)) = reply_to.text() {
                    self.note_request_for_sites(leg, reply_to);
                }
                self.remember_decision(judged, reply_to, subscription);
                subscription
            }
        };
        Ok(subscription
            .filter(|&feed| self.is_subscribing(feed) || self.legs[leg].masquerade().is_some()))
    }

    fn remember_decision(&mut self, judged: LinkId, reply_to: Value, subscription: Option<LinkId>) {
        const LONGEST: usize = 256;
        let memo = RequestMemo {
            reply_to: reply_to.bytes().into(),
            epoch: self.replies.epoch(),
            until: self.now + NOTE_INTERVAL,
            subscription,
        };
        if let Some(permit) =
            self.links[judged].permit.as_mut().filter(|_| memo.reply_to.len() <= LONGEST)
        {
            permit.last_request = Some(Box::new(memo));
        }
    }

    fn decide_on_request(
        &mut self,
        judged: LinkId,
        leg: LegId,
        reply_to: Value,
    ) -> Result<Option<LinkId>, Fault> {
        let is_masked = self.legs[leg].masquerade().is_some();
        let link = &self.links[judged];
        let Some(permit) = &link.permit else { return Ok(None) };
        let text = match reply_to.text() {
            Err(_) if self.settings.rules.is_open() && !is_masked => return Ok(None),
            text => text?.unwrap_or_default(),
        };
        if text.is_empty() || (text == PAIRED_LINK && link.terms.is_paired) {
            return Ok(None);
        }
        if !self.settings.rules.is_open() && hides_a_list(text) {
            return Err(Fault::forbidden(Access::ReplyTo));
        }
        if let Some(inbox) = self.leased_inbox(text) {
            // A lease's name is the client's choice, so a subscription to it could read any queue.
            let stand_in =
                is_masked.then(|| self.subscribe(inbox, leg, text)?.ok_or_else(cannot_mask));
            return stand_in.transpose();
        }
        if self.legs[leg].is_pipe() && self.names_anothers_dynamic_node(text) {
            return Err(taken());
        }
        let Some((name, node)) = self.own_node(text).filter(|(_, node)| !node.is_stand_in) else {
            self.check_foreign_reply_to(text, permit.scope.as_ref())?;
            return if is_masked { Err(cannot_mask()) } else { Ok(None) };
        };
        if node.leg == Some(leg) || self.legs[leg].is_pipe() {
            return Ok(None);
        }
        let sent_scope = permit.sent_scope.clone();
        // Another upstream may have made the same name for another client.
        if !is_masked && self.shared.holder(name).is_some_and(|holder| holder != self.id) {
            return Err(taken());
        }
        let subscription = match node.receiver.filter(|&inbox| self.is_taking(inbox)) {
            Some(inbox) if is_masked => self.subscribe(inbox, leg, name)?,
            Some(inbox) => self.subscribe_as_named(inbox, leg, name, text, sent_scope)?,
            None => None,
        };
        if is_masked && subscription.is_none() { Err(cannot_mask()) } else { Ok(subscription) }
    }

    /// A responder at this gateway would answer it there with no rule, whatever its scope. A client
    /// that was handed a request may pass it on.
    pub(super) fn names_anothers_dynamic_node(&self, reply_to: &str) -> bool {
        let is_anothers = |named: Destination| {
            self.holder_of(&named).is_some_and(|holder| holder != self.id)
                && !is_reserved(named.node)
                && !self.was_handed(&named)
        };
        !self.settings.rules.is_open() && Destination::read(reply_to).is_ok_and(is_anothers)
    }

    /// `name` is the client's own reply address, and `spelled` is how the request names it.
    fn subscribe_as_named(
        &mut self,
        inbox: LinkId,
        leg: LegId,
        name: &str,
        spelled: &str,
        sent_scope: Option<Scope>,
    ) -> Result<Option<LinkId>, Fault> {
        if let Some(scope) = sent_scope.as_ref().filter(|_| !is_reserved(name)) {
            // The next gateway knows only the reserved form, and needs a scope for any other.
            return self.subscribe(inbox, leg, &format!("/({scope})/{name}"));
        }
        let plain = self.subscribe(inbox, leg, name)?;
        // A responder that knows nothing of addresses sends to the very text that it was given.
        let heading = spelled.strip_suffix(name).filter(|heading| is_harmless(heading));
        match heading.filter(|_| is_reserved(name) && sent_scope.is_none()) {
            Some(_) => Ok(self.subscribe(inbox, leg, spelled)?.or(plain)),
            None => Ok(plain),
        }
    }

    /// Without this, a client could have a trusted service send where the client itself may not.
    fn check_foreign_reply_to(
        &self,
        reply_to: &str,
        request_scope: Option<&Scope>,
    ) -> Result<(), Fault> {
        let rules = &self.settings.rules;
        if rules.is_open() {
            return Ok(());
        }
        let named = self.canonical(self.read_address(reply_to)?);
        if self.own_site_receives(&named) {
            return Ok(());
        } else if named.scope.is_some()
            || self.settings.lease_address(&self.read_address(reply_to)?).is_some()
        {
            return self.permit(Access::ReplyTo, &named).map(drop);
        }
        // The responder reads it among its own broker's names, where no route's prefix is added.
        let there =
            |node| Destination { scope: request_scope.cloned(), ..Destination::plain(node) };
        let reachable = self.node_sent_as(request_scope, named.node);
        let is_allowed = rules.lists_reply_to(&self.identity, &named)
            || rules.lists_reply_to(&self.identity, &there(named.node))
            || reachable.is_some_and(|node| self.permit(Access::ReplyTo, &there(node)).is_ok());
        is_allowed.then_some(()).ok_or_else(|| Fault::forbidden(Access::ReplyTo))
    }
}

/// The rules see no endpoint and no parameters, but a responder may hand its broker the whole text.
fn hides_a_list(reply_to: &str) -> bool {
    let commas = |text: &str| text.matches(',').count();
    Destination::read(reply_to).is_ok_and(|named| commas(reply_to) > commas(named.node))
}

/// Whether what stands before a reply address is an endpoint or a scope, and nothing that a
/// broker would read as a list, a wildcard or a secret.
fn is_harmless(heading: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-.:/()[]".contains(&byte);
    !heading.is_empty()
        && heading.bytes().all(is_plain)
        && (heading.contains('[') || !heading.contains("::"))
}

pub(super) fn cannot_mask() -> Fault {
    let what = "no reply could get back: reply-to must be the address of a dynamic receiver on this \
                connection, and the upstream must agree to host a stand-in for it";
    Fault::new(Condition::PreconditionFailed, what)
}
