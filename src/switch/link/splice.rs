//! Joining a link to its twin on another leg. Only addresses, and names with secrets, change.

use super::{Duty, LinkId, Permit};
use crate::policy::{Access, Grant};
use crate::routing::{Destination, Scope, redact};
use crate::switch::fault::Fault;
use crate::switch::route::{Route, SCOPE_PROPERTY};
use crate::switch::{Circuit, Condition, Direction, LegId};
use crate::wire::performative::{Attach, Role, Terminus};
use crate::wire::{Value, encode};

/// Attach properties in which a broker reads a second destination.
const SECOND_DESTINATIONS: [&str; 1] = ["com.microsoft:transfer-destination-address"];

impl Circuit {
    /// Forwards the client's attach along `route`. Its answer will be the upstream's.
    pub(super) fn splice_upstream(
        &mut self,
        id: LinkId,
        attach: &Attach,
        route: Route,
    ) -> Result<(), Fault> {
        let properties = self.properties_along(attach, &route)?;
        let leg = self.leg_along(&route)?;
        let session = self.partner(self.links[id].session, leg)?;
        let forwarded = self.attach_along(attach, &route, leg, &properties);
        let twin = self.offer(
            session,
            &Attach::read(Value::from_encoded(&forwarded))?,
            Duty::Spliced(id),
        )?;
        self.links[id].duty = Duty::Spliced(twin);
        self.legs[leg].has_transactions |= self.links[id].terms.is_coordinator;

        let node = Terminus::read(attach.terminus(attach.role.opposite()))?;
        let asked =
            node.filter(|node| !node.dynamic).and_then(|node| node.address).unwrap_or_default();
        let permit = Permit::along(attach.name, Direction::of(attach.role), asked, route);
        self.grant(id, permit.with_second_destinations(attach));
        if attach.role == Role::Receiver {
            self.adopt_receiver(id, asked);
        }
        self.release_hold(twin);
        Ok(())
    }

    /// Forwards an upstream's attach to the client.
    pub(super) fn splice_client(
        &mut self,
        id: LinkId,
        attach: &Attach,
        route: Route,
    ) -> Result<(), Fault> {
        let session = self.partner(self.links[id].session, self.client)?;
        let twin = self.offer(session, attach, Duty::Spliced(id))?;
        self.links[id].duty = Duty::Spliced(twin);
        let asked = route.address.clone();
        self.grant(
            twin,
            Permit::along(attach.name, Direction::of(attach.role.opposite()), &asked, route),
        );
        self.release_hold(twin);
        Ok(())
    }

    /// The client's attach as the upstream on `leg` is to see it.
    pub(in crate::switch) fn attach_along(
        &self,
        attach: &Attach,
        route: &Route,
        leg: LegId,
        properties: &[u8],
    ) -> Vec<u8> {
        let mut attach = *attach;
        attach.properties = Value::from_encoded(properties);
        let far = attach.role.opposite();
        let address = Some(&*route.address).filter(|address| !address.is_empty());
        let terminus = Terminus::readdressed(attach.terminus(far), far.terminus_code(), address);
        let had = Terminus::read(attach.terminus(far)).ok().flatten().and_then(|node| node.address);
        if had != address {
            attach.set_terminus(far, Value::from_encoded(&terminus));
        }
        match self.legs[leg].masquerade() {
            Some(_) => self.masked_attach(&attach),
            None if had.is_some_and(|had| repeats_secrets(attach.name, had)) => {
                let name = self.greeting.pseudonym(&self.identity, attach.name);
                let mut renamed = attach;
                renamed.name = &name;
                renamed.to_vec()
            }
            None => attach.to_vec(),
        }
    }

    /// The attach's properties, with each second destination checked and resolved like the first.
    pub(in crate::switch) fn properties_along(
        &self,
        attach: &Attach,
        route: &Route,
    ) -> Result<Vec<u8>, Fault> {
        // The next gateway would read it, past our rules.
        let mut properties = match attach.properties.entry(SCOPE_PROPERTY) {
            Some(_) => encode::without_entry(attach.properties, SCOPE_PROPERTY),
            None => attach.properties.bytes().to_vec(),
        };
        for (key, value) in second_destinations(attach) {
            let Some(address) = value.text()? else { continue };
            let second = self.route_second(address, route.scope.as_ref(), &route.grant)?;
            if !second.goes_with(route) || second.address.is_empty() {
                let what = format!("{key} must name a node on the same upstream as the link");
                return Err(Fault::new(Condition::NotAllowed, what));
            }
            properties = encode::with_entry(Value::from_encoded(&properties), key, &second.address);
        }
        if let Some(scope) = route.sent_scope.as_ref().filter(|_| route.address.is_empty()) {
            properties = encode::with_entry(
                Value::from_encoded(&properties),
                SCOPE_PROPERTY,
                scope.as_str(),
            );
        }
        Ok(properties)
    }

    /// `scope` and `grant` are those of the link's first destination.
    pub(super) fn route_second(
        &self,
        address: &str,
        scope: Option<&Scope>,
        grant: &Grant,
    ) -> Result<Route, Fault> {
        let second = self.route_by_table(self.read_address(address)?, Access::Send, scope)?;
        if second.grant.inspects() && second.grant != *grant {
            return Err(Fault::unauthorized("send messages unchecked to the second destination"));
        }
        Ok(second)
    }

    /// Passes the answer that came on `from` to the peer that asked on `id`.
    pub(in crate::switch) fn splice_answer(&mut self, from: LinkId, id: LinkId, answer: &Attach) {
        let Some(asked) = self.links.get(id).map(|link| link.attach.clone()) else { return };
        let Ok(asked) = Attach::read(Value::from_encoded(&asked)) else { return };
        let leg = self.links[from].leg;
        let far = answer.role;
        let node = Terminus::read(asked.terminus(far)).ok().flatten();
        if node.is_some_and(|node| node.dynamic) && self.links[id].leg == self.client {
            self.adopt_dynamic_node(id, leg, Terminus::address_of(answer.terminus(far)));
        }

        let was_found = asked.source.is_null() && !answer.source.is_null();
        if was_found && asked.role == Role::Receiver && self.links[id].leg == self.client {
            let address = Terminus::address_of(answer.source).unwrap_or_default();
            if let Err(fault) = self.judge_found(id, address) {
                return self.fail_link(id, fault);
            }
        }

        // The peer sees the addresses that it gave, not those that were sent on.
        let restored = |role, is_changed: bool| {
            let (given, answered) =
                (Terminus::address_of(asked.terminus(role)), answer.terminus(role));
            let differs =
                Terminus::read(answered).ok().flatten().is_some_and(|it| it.address != given);
            (is_changed && differs)
                .then(|| Terminus::readdressed(answered, role.terminus_code(), given))
        };
        let far_terminus =
            restored(far, node.is_some_and(|node| !node.dynamic && node.address.is_some()));
        let own_terminus = restored(asked.role, self.legs[leg].masquerade().is_some());
        let mut answer = *answer;
        answer.name = asked.name;
        for (role, terminus) in [(far, &far_terminus), (asked.role, &own_terminus)] {
            if let Some(terminus) = terminus {
                answer.set_terminus(role, Value::from_encoded(terminus));
            }
        }
        self.answer(id, &answer);
    }
}

pub(super) fn second_destinations<'a>(
    attach: &Attach<'a>,
) -> impl Iterator<Item = (&'static str, Value<'a>)> {
    attach.properties.entries().filter_map(|(key, value)| {
        Some((SECOND_DESTINATIONS.into_iter().find(|known| key.is_text(known))?, value))
    })
}

/// Some clients name a link after its address, user info and parameters included.
fn repeats_secrets(name: &str, address: &str) -> bool {
    name.contains(address)
        && Destination::read(address).is_ok_and(|destination| destination.structured)
        && redact(address) != address
}
