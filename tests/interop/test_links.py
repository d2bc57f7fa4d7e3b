"""A link through the gateway behaves as a link straight to the upstream does.

Every test that takes `path` runs both ways, which also checks the test.
"""

import random
from dataclasses import dataclass

import pytest
from harness.links import ACCEPTED, MODIFIED, REJECTED, RELEASED, refusal
from harness.peer import connect
from harness.ports import dead_url
from harness.service import Service
from harness.waiting import wait_for
from proton import Condition, Link, Message, Terminus, symbol
from proton.reactor import Selector


@dataclass
class Path:
    """A way to the node "orders" of `service`."""

    service: Service
    url: str
    address: str


@pytest.fixture(params=["direct", "gateway"])
def path_to(request, start_gateway):
    def make(service):
        if request.param == "direct":
            return Path(service, service.url, "orders")
        return Path(service, start_gateway({"plant.example": service.url}).url, "/(plant.example)/orders")

    return make


@pytest.fixture
def path(path_to, service):
    return path_to(service)


@pytest.mark.parametrize("outcome", [ACCEPTED, RELEASED, MODIFIED, REJECTED], ids=str)
def test_the_outcome_comes_from_the_final_receiver(path, outcome):
    sender = connect(path.url).sender(path.address)
    message = Message(body="hello", id=7, subject="s", properties={"key": 1}, annotations={symbol("x-a"): 2})
    delivery = sender.send(message)
    incoming = path.service.take()
    assert (incoming.encoded, incoming.delivery.tag) == (message.encode(), delivery.tag)
    assert not delivery.remote_state

    reason = Condition("test:bad", "why") if outcome == REJECTED else None
    incoming.settle(outcome, reason)
    assert (sender.outcome(delivery), delivery.remote.condition) == (outcome, reason)


def test_the_receiver_settles_second(path):
    def second(link):
        link.rcv_settle_mode = Link.RCV_SECOND

    sender = connect(path.url).sender(path.address, setup=second)
    delivery = sender.send("hello")
    incoming = path.service.take().delivery
    incoming.update(ACCEPTED)
    assert (sender.outcome(delivery), delivery.settled) == (ACCEPTED, False)
    delivery.settle()
    wait_for(lambda: incoming.settled, "the sender's settlement")


def test_settled_messages_sent_just_before_a_close_all_arrive(path):
    client = connect(path.url)
    sender = client.sender(path.address)
    sender.wait_until(lambda: sender.engine.credit >= 100, "credit")
    for number in range(100):
        sender.send(number, settled=True)
    sender.engine.close()
    client.close()
    assert [path.service.take().message.body for _ in range(100)] == list(range(100))


def test_a_refusal_is_the_upstreams_own(path):
    path.service.refusals["orders"] = Condition("test:full", "come back later")
    error = refusal(connect(path.url).receiver, path.address)
    assert (error.name, error.description) == ("test:full", "come back later")


def test_a_selector_and_a_single_credit_reach_the_upstream(path):
    receiver = connect(path.url).receiver(path.address, credit=1, setup=Selector("priority > 5").apply)
    source = path.service.sender("orders")
    assert source.wait_until(lambda: source.engine.credit, "credit") == 1
    for terminus in (source.engine.remote_source, receiver.remote_terminus):
        assert "priority > 5" in terminus.filter.format()


def test_a_drain_uses_up_the_credit_that_is_left(path):
    receiver = connect(path.url).receiver(path.address, credit=0)
    source = path.service.sender("orders")
    receiver.engine.drain(10)
    source.wait_until(lambda: source.engine.drain_mode, "the drain")
    source.send("last")
    assert receiver.receive().body == "last"
    assert source.engine.drained() == 9
    receiver.wait_until(lambda: receiver.engine.credit == 0, "the answer to the drain")


def test_credit_is_exact_after_many_drains_of_an_empty_source(path):
    receiver = connect(path.url).receiver(path.address, credit=0)
    source = path.service.sender("orders")
    for _ in range(20):
        receiver.engine.drain(10)
        source.wait_until(lambda: source.engine.credit == 10, "the drain")
        assert source.engine.drained() == 10
        receiver.wait_until(lambda: receiver.engine.credit == 0, "the answer to the drain")
    receiver.engine.drain_mode = False
    receiver.engine.flow(3)
    assert source.wait_until(lambda: source.engine.credit, "credit") == 3


@pytest.mark.parametrize(("client_frame", "upstream_frame"), [(4096, 1 << 20), (1 << 20, 4096)])
def test_a_large_message_crosses_between_frame_sizes(path_to, client_frame, upstream_frame):
    path = path_to(Service(frame_size=upstream_frame))
    client = connect(path.url, frame_size=client_frame)
    encoded = Message(body=random.Random(2).randbytes(10 << 20)).encode()
    client.sender(path.address).send(encoded)
    assert path.service.take().encoded == encoded

    receiver = client.receiver(path.address)
    path.service.sender("orders").send(encoded)
    assert receiver.take().encoded == encoded


def test_a_message_is_cut_through_and_can_be_aborted(path):
    sender = connect(path.url).sender(path.address)
    delivery = sender.engine.delivery("unfinished")
    sender.engine.stream(Message(body=bytes(500_000)).encode()[:300_000])
    target = path.service.receiver("orders")
    wait_for(lambda: len(target.partial) == 300_000, "the start of the message")

    delivery.abort()
    sender.send("next")
    assert (path.service.receive().body, target.aborted) == ("next", 1)


def test_a_durable_subscription_ends_only_when_its_owner_closes_it(path):
    def durable(link):
        link.source.durability, link.source.expiry_policy = Terminus.DELIVERIES, Terminus.EXPIRE_NEVER

    identities, closed = set(), []
    for leave in (lambda link: link.peer.drop(), lambda link: link.detach(), lambda link: link.close()):
        receiver = connect(path.url, container="app").receiver(path.address, name="prices", setup=durable)
        source = path.service.sender("orders")
        assert source.engine.remote_source.durability == Terminus.DELIVERIES
        identities.add((source.peer.engine.remote_container, source.engine.name))
        leave(receiver)
        source.error()
        closed.append(bool(source.closed_by_peer))
    assert len(identities) == 1
    assert closed == [False, False, True]


def test_a_pair_of_links_keeps_its_one_name(path):
    def paired(link):
        link.properties = {symbol("paired"): True}

    client = connect(path.url)
    client.sender(path.address, name="pair", setup=paired)
    client.receiver(path.address, name="pair", setup=paired)
    seen = [(link.engine.name, link.engine.remote_properties["paired"]) for link in path.service.links]
    assert (seen, len(path.service.peers)) == ([("pair", True)] * 2, 1)


def test_a_dynamic_target_is_made_by_the_default_route(start_gateway, service):
    def dynamic(link):
        link.target.dynamic = True

    sender = start_gateway(default=service.url).connect().sender(setup=dynamic)
    sender.send("hello")
    assert service.take().link.engine.target.address == sender.remote_terminus.address


def test_an_unknown_scope_never_falls_to_the_default_route(start_gateway, service):
    error = refusal(start_gateway(default=service.url).connect().sender, "/(nowhere.example)/orders")
    assert error.name == "amqp:not-found"
    assert "nowhere.example" in error.description
    assert not service.peers


def test_a_lost_upstream_ends_only_its_own_links(start_gateway, service, broker):
    routes = {"plant.example": service.url, "office.example": broker.url, "dead.example": dead_url()}
    client = start_gateway(routes).connect()
    plant, office = client.sender("/(plant.example)/orders"), client.sender("/(office.example)/orders")
    in_doubt = plant.send("in doubt")
    service.take()
    service.drop()

    assert plant.error().name
    assert in_doubt.remote_state not in (ACCEPTED, RELEASED)
    assert refusal(client.sender, "/(dead.example)/orders").name
    assert office.deliver("unharmed") == ACCEPTED
