//! The decision on a message, made from its head: where it goes, and whether it may.

use super::audit::Digest;
use super::incoming::Passing;
use super::watch::{Scrutiny, Watch};
use super::{Inflow, Origin, Verdict};
use crate::policy::{Grant, Limit};
use crate::switch::fault::Fault;
use crate::switch::lifecycle::unaudited;
use crate::switch::link::{Duty, LinkId};
use crate::switch::{Circuit, Condition};
use crate::wire::DecodeError;
use crate::wire::message::Head;
use crate::wire::performative::Transfer;

/// A message that may go on.
struct Admitted {
    onward: LinkId,
    /// The subscription that must be in place before it goes.
    reply_path: Option<LinkId>,
    /// The start of the message, if that had to change.
    rewritten: Option<Vec<u8>>,
    watch: Watch,
}

impl Circuit {
    /// `transfer` is a delivery's first frame, and `payload` is all of it so far.
    #[inline]
    pub(super) fn admit(&mut self, id: LinkId, transfer: &Transfer, payload: &[u8]) {
        let delivery = transfer.delivery_id.unwrap_or_default();
        let head = match self.reads_heads(id) {
            true => Head::read(payload, transfer.is_last()),
            false => Ok(Head::EMPTY),
        };
        if self.is_still_coming(&head, transfer, payload) {
            return self.keep_head(id, transfer, payload);
        }
        let Admitted { onward, reply_path, rewritten, watch } =
            match self.judge(id, transfer, payload, head) {
                Ok(admitted) => admitted,
                Err(verdict) => return self.turn_away(id, transfer, verdict),
            };
        if transfer.is_last() {
            self.record_message(id, delivery, watch, transfer);
        } else {
            let tag = transfer.tag.bytes().to_vec();
            self.links[id].inflow =
                Inflow::Passing(Box::new(Passing { id: delivery, onward, tag, watch }));
            self.watch_unfinished_reply(id, onward);
        }
        self.count_traffic(id, onward, 1, payload.len());
        let origin = Origin { link: id, session: self.links[id].session, delivery };
        self.pass_transfer(
            origin,
            onward,
            transfer,
            rewritten.as_deref().unwrap_or(payload),
            reply_path,
        );
    }

    /// Only a client's plain send through an open gateway needs no look at all.
    #[inline]
    pub(super) fn reads_heads(&self, id: LinkId) -> bool {
        let link = &self.links[id];
        let is_masked = |twin| {
            self.links.get(twin).is_some_and(|twin| self.legs[twin.leg].masquerade().is_some())
        };
        match link.duty {
            Duty::None => false,
            Duty::Spliced(twin) if link.leg == self.client => {
                !self.settings.rules.is_open()
                    || self.settings.audit_messages
                    || self.replies.has_addresses()
                    || is_masked(twin)
            }
            _ => true,
        }
    }

    pub(super) fn needs_more_of_head(&self, transfer: &Transfer, payload: &[u8]) -> bool {
        self.is_still_coming(&Head::read(payload, false), transfer, payload)
    }

    #[inline]
    fn is_still_coming(
        &self,
        head: &Result<Head, DecodeError>,
        transfer: &Transfer,
        payload: &[u8],
    ) -> bool {
        !transfer.is_last()
            && matches!(head, Err(DecodeError::Truncated))
            && payload.len() <= self.settings.limits.message_head_size
    }

    #[inline]
    fn judge(
        &mut self,
        id: LinkId,
        transfer: &Transfer,
        payload: &[u8],
        head: Result<Head, DecodeError>,
    ) -> Result<Admitted, Verdict> {
        let link = &self.links[id];
        let onward = match &link.duty {
            Duty::Spliced(twin) if self.is_taking(*twin) => Some(*twin),
            Duty::Feed(feed) if self.is_taking(feed.inbox) => Some(feed.inbox),
            Duty::Relay(_) if link.is_live() => None,
            _ => return Err(Verdict::release_quietly()),
        };
        let may_decline = !transfer.settled && link.terms.may_release;
        if self.settings.audit_messages && self.shared.is_refusing() {
            return Err(Verdict::release_and_detach(unaudited()));
        } else if self.draining && may_decline && !self.finishes_work(id, &head) {
            return Err(Verdict::release_quietly());
        } else if transfer.aborted {
            // There is nothing to judge or route by, so it crosses only where nothing is judged.
            let is_free = matches!(link.duty, Duty::Spliced(_)) && self.settings.rules.is_open();
            let watch = Watch::new(u64::MAX);
            let admitted = |onward| Admitted { onward, reply_path: None, rewritten: None, watch };
            return onward.filter(|_| is_free).map(admitted).ok_or_else(Verdict::release_quietly);
        }
        let to = head.as_ref().ok().map(|head| head.to);
        self.inspect(id, onward, transfer, payload, head).map_err(|fault| {
            self.report_refused_delivery(id, to, &fault);
            self.verdict_on_inadmissible(id, fault.about_delivery(transfer.tag))
        })
    }

    fn finishes_work(&self, id: LinkId, head: &Result<Head, DecodeError>) -> bool {
        let to = head.as_ref().ok().and_then(|head| head.to.text().ok().flatten());
        match self.links[id].duty {
            Duty::Relay(_) => {
                self.links[id].leg != self.client || to.is_some_and(|to| self.is_owed_reply(to))
            }
            _ => self.outlasts_drain(id),
        }
    }

    #[inline]
    fn inspect(
        &mut self,
        id: LinkId,
        onward: Option<LinkId>,
        transfer: &Transfer,
        payload: &[u8],
        head: Result<Head, DecodeError>,
    ) -> Result<Admitted, Fault> {
        let is_from_client = self.links[id].leg == self.client;
        let head = self.within_bounds(head, transfer);
        let onward = match onward {
            Some(onward) => onward,
            None => self.branch_for(id, head.as_ref().map_err(Fault::clone)?)?,
        };
        self.check_transaction(onward, transfer.state)?;

        let is_standard = transfer.format.unwrap_or(0) == 0;
        let judged = self.judged_link(id, onward);
        let grant = self.links[judged].permit.as_ref().map(|permit| &permit.grant);
        let inspects = grant.is_some_and(Grant::inspects);
        let guards_reply_to = is_from_client
            && (!self.settings.rules.is_open()
                || self.legs[self.links[onward].leg].masquerade().is_some());
        let head = match head {
            _ if inspects && !is_standard => return Err(uninspectable()),
            Err(fault)
                if inspects || (guards_reply_to && (is_standard || fault.limit.is_some())) =>
            {
                return Err(fault);
            }
            head => head.unwrap_or(Head::EMPTY),
        };

        let mut watch = Watch::new(self.settings.limits.message_size as u64);
        if let Some(grant) = grant.filter(|_| inspects) {
            watch.bound = watch.bound.min(size_granted(grant, &head)?);
        }
        if self.settings.audit_messages {
            let facts = self.links[judged].permit.as_ref().map(|permit| permit.facts());
            watch.digest = facts.map(|facts| Box::new(Digest::new(facts, &head, is_standard)));
        }
        let scrutiny = Scrutiny::of(inspects || guards_reply_to, is_standard);
        watch.start(&head, payload, transfer.is_last(), scrutiny)?;

        self.arrange_replies(id, onward, &head, payload, watch)
    }

    /// The last step of admission, since it changes what the circuit knows of requests.
    #[inline]
    fn arrange_replies(
        &mut self,
        id: LinkId,
        onward: LinkId,
        head: &Head,
        payload: &[u8],
        watch: Watch,
    ) -> Result<Admitted, Fault> {
        let (mut reply_path, mut rewritten) = (None, None);
        if self.links[id].leg == self.client {
            if !head.reply_to.is_null() {
                reply_path =
                    self.prepare_request(self.judged_link(id, onward), onward, head.reply_to)?;
            }
        } else if self.links[onward].leg == self.client {
            self.remember_request(id, head);
            rewritten = self.unmasked_reply(id, head, payload)?;
        }
        Ok(Admitted { onward, reply_path, rewritten, watch })
    }

    #[inline]
    fn within_bounds<'a>(
        &self,
        head: Result<Head<'a>, DecodeError>,
        transfer: &Transfer,
    ) -> Result<Head<'a>, Fault> {
        let is_too_long = match &head {
            Ok(head) => head.size() > self.settings.limits.message_head_size,
            Err(error) => *error == DecodeError::Truncated && !transfer.is_last(),
        };
        if is_too_long {
            let what = "the message's header, annotations and properties are too long";
            return Err(Fault::limit(Limit::MessageHeadSize, what));
        }
        Ok(head?)
    }

    /// The link whose permit governs what goes from `id` to `onward`.
    #[inline]
    fn judged_link(&self, id: LinkId, onward: LinkId) -> LinkId {
        let has_permit = |link: LinkId| self.links[link].permit.is_some();
        if has_permit(onward) { onward } else { id }
    }

    /// An upstream's message is not at fault for what this client may not see, and must not be
    /// rejected for it.
    pub(super) fn verdict_on_inadmissible(&self, id: LinkId, fault: Fault) -> Verdict {
        let link = &self.links[id];
        match link.duty {
            Duty::Spliced(_) if link.leg != self.client => Verdict::release_and_detach(fault),
            _ => Verdict::reject(fault),
        }
    }
}

fn size_granted(grant: &Grant, head: &Head) -> Result<u64, Fault> {
    match grant.admits(head.content_type.content()?, head.subject.content()?) {
        Ok(bound) => Ok(bound.unwrap_or(u64::MAX)),
        Err(why) => Err(Fault::new(Condition::UnauthorizedAccess, why.to_string())),
    }
}

fn uninspectable() -> Fault {
    Fault::new(
        Condition::UnauthorizedAccess,
        "only messages in the standard format are allowed at this address",
    )
}
