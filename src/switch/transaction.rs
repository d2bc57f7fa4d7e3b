//! Transactions (AMQP 1.0, part 4). A connection's transactions all live on one upstream.

use super::fault::Fault;
use super::link::LinkId;
use super::route::Route;
use super::{Circuit, Condition};
use crate::routing::Scope;
use crate::wire::Value;
use crate::wire::descriptor::TRANSACTIONAL_STATE;
use crate::wire::performative::LinkFlow;

impl Circuit {
    pub(super) fn route_coordinator(&self, implied: Option<&Scope>) -> Result<Route, Fault> {
        let coordinating =
            self.legs.iter().find(|(_, leg)| leg.has_transactions && leg.is_usable());
        let used = self.only_upstream().filter(|_| implied.is_none());
        if let Some(leg) = coordinating.map(|(leg, _)| leg).or(used) {
            return self.route_to_leg(leg);
        } else if implied.is_none() && self.settings.table.route(None).is_none() {
            let what = "a transaction needs one upstream: first attach a link to its scope, and to no other";
            return Err(Fault::new(Condition::PreconditionFailed, what));
        }
        self.route_to_scope(implied)
    }

    /// Refuses transactional work that is bound, over link `onward`, for any other upstream.
    #[inline]
    pub(super) fn check_transaction(&self, onward: LinkId, state: Value) -> Result<(), Fault> {
        match state.descriptor() {
            Some(TRANSACTIONAL_STATE) => self.check_coordinates(onward),
            _ => Ok(()),
        }
    }

    /// The same for a flow that asks for messages under a transaction (4.4.3).
    pub(super) fn check_acquisition(&self, onward: LinkId, flow: &LinkFlow) -> Result<(), Fault> {
        match flow.properties.entry("txn-id") {
            Some(id) if !id.is_null() => self.check_coordinates(onward),
            _ => Ok(()),
        }
    }

    fn check_coordinates(&self, onward: LinkId) -> Result<(), Fault> {
        let leg = self.links.get(onward).map(|link| link.leg);
        if leg.is_none_or(|leg| leg == self.client || self.legs[leg].has_transactions) {
            return Ok(());
        }
        let what = "the transaction was not declared on this upstream, and cannot span two";
        Err(Fault::new(Condition::UnknownTransaction, what))
    }
}
