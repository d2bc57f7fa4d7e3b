//! An address, as the library, the forwarding path and the logs read it.

use std::sync::{Arc, LazyLock};

use crate::address::Address;
use crate::routing::{Destination, RouteSpec, Table, TableBuilder, Upstream, redact};

const PREFIX: &str = "tenant/";

/// Every scope leads under one prefix, and the default route has none.
static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let upstream = Some(Arc::new(Upstream::named("broker")));
    let route = |prefix| RouteSpec { upstream: upstream.clone(), prefix, ..RouteSpec::default() };
    let mut table = TableBuilder::new(Vec::new());
    table.route("*".parse().unwrap(), route(Some(PREFIX))).unwrap();
    table.default_route(route(None)).unwrap();
    table.build().unwrap()
});

pub fn address(input: &[u8]) {
    let text = &*String::from_utf8_lossy(input);
    if let Ok(address) = text.parse::<Address>() {
        assert_eq!(address.to_string().parse(), Ok(address.clone()), "it does not parse back");
    }
    if let Ok(destination) = Destination::read(text) {
        assert!(destination.structured || destination.node == text, "a plain name was changed");
        check_hop(&TABLE.canonical(destination));
    }
    check_secrets(text);
}

fn check_hop(destination: &Destination) {
    let Ok(hop) = TABLE.forward(destination) else { return };
    let is_plain = Destination::read(&hop.address).is_ok_and(|next| !next.structured);
    assert!(is_plain, "a broker is sent {:?}, which a gateway would route again", hop.address);
    if destination.scope.is_some() && !destination.node.is_empty() {
        assert_eq!(hop.address.strip_prefix(PREFIX), Some(destination.node));
        assert!(hop.address.split('/').all(|segment| segment != ".."), "it leaves its prefix");
    }
}

/// Whatever stands around a password or a parameter's value, neither may be shown.
fn check_secrets(text: &str) {
    const SECRET: &str = "\u{1}hunter2";
    if !text.contains(SECRET) {
        for address in [format!("amqp://user:{SECRET}@{text}"), format!("{text}?key={SECRET}")] {
            assert!(!redact(&address).contains(SECRET), "a secret of {address:?} is shown");
        }
    }
}
