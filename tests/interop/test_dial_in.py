"""A plain Proton container dials in, and clients reach it over that connection."""

import signal

import pytest
from harness.gateway import allow
from harness.links import ACCEPTED, REJECTED, refusal
from harness.requests import Requester, assert_accepted, each_way_to_answer
from harness.sites import Site, claiming, wait_for_sites
from harness.waiting import pause, wait_for
from proton import Condition, Message

SHIP = "(ship.example)"
ORDERS = f"/{SHIP}/orders"
CLIENTS = allow("alice", "bob", send=["(*.example)/*"], receive=["(*.example)/*"])


@pytest.fixture
def settings(users):
    return lambda claim="*.example": users("ship", "alice", "bob") + CLIENTS + allow("ship", claim=[claim])


@pytest.fixture
def gateway(start_gateway, settings):
    return start_gateway(config=settings())


@pytest.fixture
def site(gateway):
    return Site(gateway, SHIP)


@pytest.mark.parametrize("form", [SHIP, "//ship.example", "//ship.example/*", "(a.example);//%.example"])
def test_a_scope_routes_over_the_connection_for_just_as_long_as_it_lasts(gateway, form):
    client = gateway.login("alice")
    assert refusal(client.sender, ORDERS).name == "amqp:not-found"
    site = Site(gateway, form)
    assert "router" in site.peer.engine.remote_offered_capabilities
    sender = client.sender(ORDERS)
    delivery = sender.send("hello")
    incoming = site.take().settle(REJECTED, Condition("app:no"))
    assert (incoming.message.body, incoming.link.engine.target.address) == ("hello", "orders")
    assert sender.outcome(delivery) == REJECTED

    site.drop()
    assert "the connection to the site has ended" in sender.error().description
    assert refusal(client.sender, ORDERS).name == "amqp:not-found"


def test_a_claim_needs_a_rule_even_on_an_open_gateway(start_gateway, gateway):
    anyone = start_gateway()
    assert refusal(lambda: anyone.connect(**claiming(SHIP)).sender("x")).name == "amqp:unauthorized-access"
    for user, scopes in (("alice", SHIP), ("ship", f"{SHIP};(other.org)")):
        error = refusal(lambda user=user, scopes=scopes: Site(gateway, scopes, user).peer.sender("x"))
        assert error.name == "amqp:unauthorized-access"
    gateway.audited(event="claim_refused", user="ship", scope="other.org")
    assert gateway.metric("onramp_claims_total", result="failed") == 2


def test_clients_with_one_container_id_and_link_name_share_the_connection(gateway, site):
    clients = [gateway.login(user, container="same") for user in ("alice", "alice", "bob")]
    # Proton ends a whole connection on which a session has one name twice.
    senders = [client.sender(ORDERS, name="same") for client in clients]
    for number, sender in enumerate(senders):
        delivery = sender.send(number)
        assert site.receive().body == number
        assert sender.outcome(delivery) == ACCEPTED
    assert len({link.engine.name for link in site.links}) == len(senders)


def test_a_lost_client_leaves_its_subscription_and_finds_it_under_the_same_name(gateway, site):
    first = gateway.login("alice", container="app")
    first.receiver(ORDERS, name="durable")
    before = site.sender("orders")
    first.drop()
    assert before.error().name is None
    assert before.closed_by_peer is None

    gateway.login("alice", container="app").receiver(ORDERS, name="durable")
    assert site.sender("orders").engine.name == before.engine.name


def test_a_client_that_reads_nothing_holds_up_nobody(gateway, site):
    stalled = gateway.login("alice")
    flood = stalled.receiver(f"/{SHIP}/flood", credit=1000)
    source, body = site.sender("flood"), Message(body=bytes(1 << 20)).encode()
    with pause(stalled):
        for _ in range(60):
            source.send(body)
        sender = gateway.login("bob").sender(ORDERS)
        for number in range(200):
            delivery = sender.send(number)
            assert site.receive().body == number
            assert sender.outcome(delivery) == ACCEPTED
        assert gateway.metric("onramp_buffered_bytes") < 16 << 20
    assert all(flood.take().encoded == body for _ in range(60))


def test_links_spread_over_the_holders_of_a_scope(gateway):
    sites = [Site(gateway, SHIP) for _ in range(2)]
    client = gateway.login("alice")

    def attach_two():
        before = [len(site.links) for site in sites]
        for _ in range(2):
            client.sender(ORDERS)
        return [len(site.links) - count for site, count in zip(sites, before, strict=True)]

    # The first is passed over for a moment if it is slow to show that it is still there.
    wait_for(lambda: attach_two() == [1, 1], "a link at each")
    sites[0].drop()
    wait_for_sites(gateway, 1)
    assert attach_two() == [0, 2]


def test_a_site_that_dials_in_again_displaces_its_silent_connection(gateway):
    old = Site(gateway, SHIP, container="ship")
    sender = gateway.login("alice").sender(ORDERS)
    with pause(old.peer):
        new = Site(gateway, SHIP, container="ship")
        gateway.login("bob").sender(ORDERS).send("hello")
        assert new.receive().body == "hello"
        assert "connected again" in sender.error().description


@each_way_to_answer
@pytest.mark.parametrize("has_default_route", [False, True])
def test_it_answers_on_a_session_of_its_own_with_no_rule_to_send(
    start_gateway, settings, service, answer, has_default_route
):
    default = {"default": service.url} if has_default_route else {}
    gateway = start_gateway(config=settings() + allow("alice", receive=["*"]), **default)
    site, requester = Site(gateway, SHIP), Requester(gateway.login("alice"))
    assert refusal(site.peer.sender, requester.replies.address).name == "amqp:unauthorized-access"
    requester.ask(ORDERS)
    sent = answer(site.peer, site.receive())
    requester.assert_answered()
    assert_accepted(sent)
    assert refusal(site.peer.sender, ORDERS).name == "amqp:unauthorized-access"


def test_a_reload_that_withdraws_the_claim_ends_the_connection(gateway, site, settings):
    sender = gateway.login("alice").sender(ORDERS)
    gateway.configure(config=settings(claim="ship.example"))
    gateway.api("reload", "POST")
    delivery = sender.send("still there")
    site.receive()
    assert sender.outcome(delivery) == ACCEPTED

    gateway.configure(config=settings(claim="other.example"))
    gateway.api("reload", "POST")
    assert site.peer.error().name == "amqp:unauthorized-access"
    # The client's own connection judges the reload too, and may come second.
    assert sender.error().name in ("amqp:link:detach-forced", "amqp:not-found")


def test_a_drain_keeps_the_site_until_its_last_outcome(gateway, site):
    sender = gateway.login("alice").sender(ORDERS)
    delivery, in_flight = sender.send("hello"), site.take()
    gateway.signal(signal.SIGTERM)
    gateway.logged("draining")
    in_flight.settle()
    assert sender.outcome(delivery) == ACCEPTED
    assert site.peer.error().name == "amqp:connection:forced"
    assert gateway.wait() == 0


def test_an_operator_sees_the_site_and_can_close_it(gateway):
    site = Site(gateway, f"{SHIP};(*.fleet.example)", container="ship-7")
    gateway.login("alice").sender(ORDERS).send("hello")
    site.receive()
    (shown,) = wait_for_sites(gateway)
    facts = {"user": "ship", "container_id": "ship-7", "gateway": False, "state": "up"}
    assert shown.items() >= facts.items()
    assert shown["claims"] == ["ship.example", "*.fleet.example"]
    assert gateway.audited(event="claimed")["claims"][0] == {"scope": "ship.example", "rule": "allow[1]"}
    assert gateway.audited(event="link_allowed")["link"]["upstream"] == "site:ship"
    assert gateway.metric("onramp_sites", upstream="site:ship") == 1
    resolved = gateway.api(f"resolve?address={ORDERS}")
    assert (resolved["claim"], resolved["address"], resolved["error"]) == ("ship.example", "orders", None)

    gateway.api(f"connections/{shown['id']}", "DELETE")
    assert site.peer.error().name == "amqp:connection:forced"
    wait_for_sites(gateway, 0)
    assert gateway.metric("onramp_sites", upstream="site:ship") == 0
