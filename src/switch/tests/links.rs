//! Attaching: a link through the gateway behaves as a link straight to the upstream would.

use super::{DEFAULT_ROUTE, Gateway, RECEIVER, SENDER, linked};

#[test]
fn a_message_crosses_and_its_outcome_comes_back() {
    let client = Gateway::new("").client();
    let plant = client.sends("sender s target=/(plant)/orders").upstream("plant");
    plant.gets("sender s target=orders");
    client.gets_nothing();
    plant.sends("receiver s; flow s credit=1");
    client.gets("receiver s target=/(plant)/orders; flow s credit=1");
    client.tells(&plant, "transfer s a subject=hello");
    client.gets_nothing();
    plant.tells(&client, "accepted a");
    client.tells(&plant, "detach s closed");
    plant.tells(&client, "detach s closed");
}

#[test]
fn one_session_reaches_two_scopes_and_the_default_route() {
    let client = Gateway::new(DEFAULT_ROUTE).client();
    let plant = client.attaches(RECEIVER, "plant");
    let office = client.attaches("sender o target=/(office)/mail", "office");
    client.attaches("sender d target=queue://mail", "office");
    plant.tells(&client, "transfer r a size=300000");
    client.tells(&office, "transfer o b; transfer d c");
    client.tells(&plant, "rejected a error=amqp:not-allowed error.description='not today'");
    office.tells(&client, "released b..c");
}

#[test]
fn a_lost_upstream_ends_its_links() {
    let (_, client, plant) = linked(SENDER);
    plant.is_lost();
    client.gets("detach s closed error=amqp:link:detach-forced error.description=~lost");
}
