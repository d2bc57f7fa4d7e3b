//! Keeping one side's names from the other. With `masquerade` this changes the bare message.

use super::request::cannot_mask;
use crate::switch::connection::Connection;
use crate::switch::fault::Fault;
use crate::switch::link::{Duty, LinkId, Phase};
use crate::switch::{Circuit, Condition, LegId, Party};
use crate::wire::message::Head;
use crate::wire::performative::{AmqpError, Attach, Terminus, with_error};
use crate::wire::{Value, frame};

const WITHHELD: &str = "the details are withheld by the gateway; its operator can see them";

impl Circuit {
    /// An error from the peer on `leg`, as other peers may hear it.
    pub(in crate::switch) fn heard(&self, leg: LegId, error: AmqpError) -> Fault {
        let connection = &self.legs[leg];
        let fault = Fault::from_peer(connection.party(), error);
        if fault.is_redirect() {
            // The client could not reach the host, and should not learn of it.
            let mut fault = fault
                .censored("the peer sent a redirect, which the gateway does not follow or pass on");
            fault.error.condition = Condition::DetachForced.symbol().into();
            fault
        } else if connection.masquerade().is_some() {
            fault.censored(WITHHELD)
        } else {
            fault
        }
    }

    /// The client's attach with pseudonyms for its name and for the client's own address. They
    /// are stable, so that durable subscriptions and link pairs still work.
    pub(in crate::switch) fn masked_attach(&self, attach: &Attach) -> Vec<u8> {
        let pseudonym = |kind: &str, name: &str| {
            self.greeting.pseudonym(&self.identity, &[kind, name].concat())
        };
        let (name, own) = (pseudonym("link ", attach.name), attach.terminus(attach.role));
        let address = Terminus::address_of(own).map(|address| pseudonym("node ", address));
        let terminus = address
            .map(|address| Terminus::readdressed(own, attach.role.terminus_code(), Some(&address)));
        let mut masked = *attach;
        masked.name = &name;
        masked.set_terminus(attach.role, terminus.as_deref().map_or(own, Value::from_encoded));
        masked.to_vec()
    }

    /// The start of a request that leaves over `id`, with `feed`'s stand-in as its `reply-to`.
    pub(in crate::switch) fn masked_request(
        &self,
        id: LinkId,
        feed: LinkId,
        payload: &[u8],
    ) -> Result<Option<Vec<u8>>, Fault> {
        if self.legs[self.links[id].leg].masquerade().is_none() {
            return Ok(None);
        }
        let feed = self.links.get(feed).filter(|feed| feed.phase == Phase::Attached);
        let stand_in =
            feed.and_then(|feed| feed.owned_address.as_deref()).ok_or_else(cannot_mask)?;
        Ok(Some(Head::read(payload, true)?.with_reply_to(payload, stand_in)?))
    }

    /// The start of a reply that came over `id`, with the real reply address in its `to`.
    #[inline]
    pub(in crate::switch) fn unmasked_reply(
        &self,
        id: LinkId,
        head: &Head,
        payload: &[u8],
    ) -> Result<Option<Vec<u8>>, Fault> {
        match &self.links[id].duty {
            Duty::Feed(feed) if feed.is_masked && !head.to.is_null() => {
                Ok(Some(head.with_to(payload, self.address_of_inbox(feed.inbox))?))
            }
            _ => Ok(None),
        }
    }

    fn address_of_inbox(&self, id: LinkId) -> &str {
        let link = &self.links[id];
        let asked = link.permit.as_ref().map(|permit| &*permit.address);
        link.owned_address.as_deref().or(asked).unwrap_or_default()
    }
}

impl Connection {
    /// An error as this leg's peer may hear it.
    pub(in crate::switch) fn fit_to_tell(&self, fault: Fault) -> Fault {
        if fault.by == Party::Client && self.masquerade().is_some() {
            fault.censored(WITHHELD)
        } else {
            fault
        }
    }

    /// A delivery state without the text of its rejection, if it has one that must not cross.
    #[inline]
    pub(in crate::switch) fn masked_state(&self, state: Value) -> Option<Vec<u8>> {
        self.masquerade()?;
        with_error(state, frame::MIN_MAX_SIZE, |error| {
            *Fault::from_peer(Party::Upstream, error).censored(WITHHELD).error
        })
    }
}
