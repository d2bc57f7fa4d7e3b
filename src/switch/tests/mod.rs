//! Transcripts of frames between circuits and scripted peers. `harness/notation.rs` has the key.

mod harness;

mod links;

use harness::{Gateway, Peer};

const DEFAULT_ROUTE: &str = "default_route.upstream = 'office'\n";
const SENDER: &str = "sender s target=/(plant)/orders";
const RECEIVER: &str = "receiver r source=/(plant)/orders";

/// An open gateway, and a client with `link` to the upstream `plant`, with credit.
#[track_caller]
fn linked(link: &str) -> (Gateway, Peer, Peer) {
    linked_under("", link)
}

#[track_caller]
fn linked_under(config: &str, link: &str) -> (Gateway, Peer, Peer) {
    let gateway = Gateway::new(config);
    let client = gateway.client();
    let plant = client.attaches(link, "plant");
    (gateway, client, plant)
}
