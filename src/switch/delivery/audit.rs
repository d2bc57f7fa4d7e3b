//! The record of one message, for the audit trail. It never holds the body.

use std::collections::BTreeMap;

use ring::digest::{Context, SHA256};

use super::Inflow;
use super::watch::Watch;
use crate::routing::redact;
use crate::switch::link::LinkId;
use crate::switch::{Circuit, Event, LinkFacts, MessageRecord};
use crate::wire::descriptor::{ACCEPTED, MODIFIED, REJECTED, RELEASED};
use crate::wire::encode::{hex, start_of};
use crate::wire::message::Head;
use crate::wire::performative::{Transfer, outcome_in};
use crate::wire::{DeliveryId, Value};

/// Of each text in a record, in bytes.
const LONGEST_TEXT: usize = 256;
const UNKNOWN: &str = "unknown";

/// The records of a link's messages that have crossed and have no outcome yet, by delivery-id.
#[derive(Default)]
pub(in crate::switch) struct Records {
    waiting: BTreeMap<u32, Box<MessageRecord>>,
    /// The outcome of the message that is still arriving, if it has one already.
    early: Option<&'static str>,
}

impl Records {
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }
}

pub(super) struct Digest {
    record: Box<MessageRecord>,
    /// Until the message turns out not to be made of sections.
    bare: Option<Context>,
    all: Context,
}

impl Digest {
    pub fn new(mut link: LinkFacts, head: &Head, is_standard: bool) -> Self {
        link.name = shortened(&link.name);
        link.address = shortened(&link.address);
        let record = MessageRecord {
            link,
            message_id: id_text(head.message_id),
            correlation_id: id_text(head.correlation_id),
            to: head.to.text().ok().flatten().map(|to| shortened(&redact(to))),
            size: 0,
            sha256: String::new(),
            outcome: UNKNOWN,
        };
        Self {
            record: Box::new(record),
            bare: is_standard.then(|| Context::new(&SHA256)),
            all: Context::new(&SHA256),
        }
    }

    pub fn feed_all(&mut self, bytes: &[u8]) {
        self.all.update(bytes);
    }

    pub fn feed_bare(&mut self, bytes: &[u8]) {
        if let Some(bare) = &mut self.bare {
            bare.update(bytes);
        }
    }

    pub fn give_up_sections(&mut self) {
        self.bare = None;
    }

    fn finish(self, size: u64) -> Box<MessageRecord> {
        let Self { mut record, bare, all } = self;
        record.size = size;
        record.sha256 = hex(bare.unwrap_or(all).finish().as_ref());
        record
    }
}

impl Circuit {
    /// The message's last frame, `transfer`, is being passed on.
    #[inline]
    pub(super) fn record_message(
        &mut self,
        id: LinkId,
        delivery: DeliveryId,
        watch: Watch,
        transfer: &Transfer,
    ) {
        let Some(digest) = watch.digest else { return };
        let mut record = digest.finish(watch.size);
        let link = &mut self.links[id];
        let is_settled =
            transfer.settled || self.sessions[link.session].incoming.get(delivery).is_none();
        record.outcome = match link.records.early.take() {
            _ if transfer.aborted => "aborted",
            Some(outcome) => outcome,
            None if is_settled => "presettled",
            None => return drop(link.records.waiting.insert(delivery.0, record)),
        };
        self.report(Event::Message(record));
    }

    /// Reports a message once `state` is an outcome, or once it is settled with none.
    #[inline]
    pub(super) fn record_outcome(
        &mut self,
        id: LinkId,
        delivery: DeliveryId,
        state: Value,
        settled: bool,
    ) {
        let Some(link) = self.links.get_mut(id) else { return };
        if link.records.waiting.is_empty() && !self.settings.audit_messages {
            return;
        }
        let outcome = match outcome_in(state) {
            Some(ACCEPTED) => "accepted",
            Some(REJECTED) => "rejected",
            Some(RELEASED) => "released",
            Some(MODIFIED) => "modified",
            _ if settled => UNKNOWN,
            _ => return,
        };
        if let Some(mut record) = link.records.waiting.remove(&delivery.0) {
            record.outcome = outcome;
            self.report(Event::Message(record));
        } else if matches!(&link.inflow, Inflow::Passing(passing) if passing.id == delivery) {
            link.records.early.get_or_insert(outcome);
        }
    }

    /// The link is going, so these will never have an outcome.
    pub(super) fn record_unknown_outcomes(&mut self, id: LinkId) {
        for record in std::mem::take(&mut self.links[id].records.waiting).into_values() {
            self.report(Event::Message(record));
        }
    }
}

/// A message-id is a string, a ulong, a uuid or a binary (3.2.11 to 3.2.14).
fn id_text(id: Value) -> Option<String> {
    Some(match (id.bytes(), id.ulong(), id.content()) {
        (_, Ok(number), _) => number?.to_string(),
        ([0x98, uuid @ ..], ..) => {
            [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex(&uuid[part])).join("-")
        }
        ([0xa1 | 0xb1, ..], _, Ok(Some(text))) => shortened(&String::from_utf8_lossy(text)),
        (_, _, Ok(Some(bytes))) | (bytes, ..) => hex(&bytes[..bytes.len().min(LONGEST_TEXT / 2)]),
    })
}

fn shortened(text: &str) -> String {
    start_of(text, LONGEST_TEXT).into()
}
