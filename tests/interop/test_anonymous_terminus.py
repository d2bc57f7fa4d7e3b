"""Messages routed by `to`."""

import pytest
from harness.links import ACCEPTED, MODIFIED, REJECTED, RELEASED
from harness.ports import dead_url
from harness.rabbitmq import queue_name
from harness.service import Service
from harness.waiting import wait_for
from proton import Condition, Message, symbol

ORDERS = "/(plant.example)/orders"


@pytest.fixture
def gateway(start_gateway, service):
    return start_gateway({"plant.example": service.url, "dead.example": dead_url()})


def test_anonymous_relay_is_offered(gateway):
    assert "ANONYMOUS-RELAY" in list(gateway.connect().engine.remote_offered_capabilities)


@pytest.mark.parametrize(
    ("target", "to"),
    [
        (None, ORDERS),
        ("", ORDERS),
        ("amqp://localhost", ORDERS),
        ("amqp://localhost/", ORDERS),
        ("/(plant.example)/", "orders"),
        ("/(plant.example)/", ORDERS),
        ("/(dead.example)/", ORDERS),
    ],
)
def test_each_form_of_target_routes_by_to_and_keeps_the_bytes(gateway, service, target, to):
    message = Message(address=to, body="hello", properties={"key": 1})
    gateway.connect().sender(target).send(message)
    incoming = service.take()
    assert (incoming.link.engine.target.address, incoming.encoded) == ("orders", message.encode())


def test_the_endpoint_in_to_is_never_dialled(gateway, service):
    bystander = Service()
    gateway.connect().sender().send(Message(address=bystander.url + ORDERS, body="hello"))
    assert service.receive().address == bystander.url + ORDERS
    assert not bystander.peers


def test_rabbitmq_needs_no_anonymous_terminus_of_its_own(start_gateway, rabbitmq):
    sender = start_gateway({"plant.example": rabbitmq.url_with_login}).connect().sender()
    queues, direct = [queue_name(), queue_name()], rabbitmq.connect()
    for queue in queues:
        assert sender.deliver(Message(address=f"/(plant.example)/{queue}", body=queue)) == ACCEPTED
    assert [direct.receiver(queue).receive().body for queue in queues] == queues


def test_outcomes_come_from_the_final_receiver_in_any_order(gateway, service):
    sender, outcomes = gateway.connect().sender(), [ACCEPTED, REJECTED, RELEASED, MODIFIED]
    deliveries = [sender.send(Message(address=f"{ORDERS}-{n % 2}", body=n)) for n in range(4)]
    arrived = [service.take() for _ in deliveries]
    assert not any(delivery.remote_state for delivery in deliveries)
    for incoming in reversed(arrived):
        incoming.settle(outcomes[incoming.message.body])
    assert [sender.outcome(delivery) for delivery in deliveries] == outcomes


def test_order_holds_for_each_destination(start_gateway):
    services = {"plant.example": Service(credit=3), "office.example": Service(credit=50)}
    sender = start_gateway({scope: each.url for scope, each in services.items()}).connect().sender()
    for number in range(300):
        for scope in services:
            sender.send(Message(address=f"/({scope})/queue-{number % 3}", body=number))
    for service in services.values():
        bodies = [service.receive().body for _ in range(300)]
        for queue in range(3):
            assert [body for body in bodies if body % 3 == queue] == list(range(queue, 300, 3))


def test_the_cache_of_upstream_links_is_bounded(start_gateway, service):
    sender = start_gateway(default=service.url, limits={"relay_destinations": 4}).connect().sender()
    service.on_message = lambda incoming: incoming.settle()
    for number in range(20):
        assert sender.deliver(Message(address=f"queue-{number}")) == ACCEPTED
        assert len(service.live_links()) <= 4


def test_an_unused_upstream_link_expires_and_is_made_again(start_gateway, service):
    sender = start_gateway(default=service.url, limits={"relay_idle": "1s"}).connect().sender()
    service.on_message = lambda incoming: incoming.settle()
    for _ in range(2):
        assert sender.deliver(Message(address="orders")) == ACCEPTED
        wait_for(lambda: not service.live_links(), "the idle link's detach")
    assert len(service.links) == 2


def test_a_link_that_the_upstream_detached_is_made_again(gateway, service):
    sender = gateway.connect().sender()
    service.on_message = lambda incoming: incoming.settle()
    assert sender.deliver(Message(address=ORDERS)) == ACCEPTED
    service.receiver("orders").close(Condition("amqp:link:detach-forced", "idle"))
    assert sender.deliver(Message(address=ORDERS)) == ACCEPTED


def test_a_destination_without_credit_holds_up_others_only_for_a_time(start_gateway, broker):
    stalled = Service(credit=0)
    gateway = start_gateway({"slow.example": stalled.url}, default=broker.url, limits={"relay_wait": "3s"})
    sender = gateway.connect().sender()
    stuck = [sender.send(Message(address="/(slow.example)/orders", body=bytes(1000))) for _ in range(20)]
    assert sender.deliver(Message(address="orders")) == ACCEPTED
    assert {sender.outcome(delivery) for delivery in stuck} <= {REJECTED, RELEASED}
    assert not stalled.inbox


def test_to_is_found_behind_annotations_that_span_frames(start_gateway, service):
    limits = {"frame_size": 512, "message_head_size": 16384}
    sender = start_gateway(default=service.url, limits=limits).connect().sender()

    def padded(size):
        return Message(address="orders", annotations={symbol("x-padding"): bytes(size)}, body="hello")

    assert "message_head_size" in sender.rejection(padded(20_000)).description
    sender.send(padded(15_000))
    assert service.take().encoded == padded(15_000).encode()


@pytest.mark.parametrize(
    ("to", "condition"),
    [
        (None, "amqp:invalid-field"),
        ("/(plant..example)/orders", "amqp:invalid-field"),
        ("/(nowhere.example)/orders", "amqp:not-found"),
        ("/(plant.example)/closed", "test:refused"),
    ],
)
def test_a_message_that_cannot_be_routed_fails_alone(gateway, service, to, condition):
    service.refusals["closed"] = Condition("test:refused", "not here")
    sender = gateway.connect().sender()
    error = sender.rejection(Message(address=to, body="lost"))
    assert error.name == condition
    assert "delivery-tag" in error.info
    sender.send(Message(address=ORDERS, body="next"))
    assert service.receive().body == "next"


def test_a_dead_destination_fails_alone(gateway, service):
    sender = gateway.connect().sender()
    dead = sender.send(Message(address="/(dead.example)/orders"))
    sender.send(Message(address=ORDERS, body="next"))
    assert service.receive().body == "next"
    assert sender.outcome(dead) in (REJECTED, RELEASED)


def test_a_settled_message_that_cannot_be_routed_ends_its_link(gateway):
    client = gateway.connect()
    sender = client.sender()
    tag = sender.send(Message(address="/(nowhere.example)/orders"), settled=True).tag
    error = sender.error()
    assert (error.name, bytes(error.info["delivery-tag"])) == ("amqp:not-found", tag.encode())
    assert client.sender(ORDERS)


def test_a_source_that_allows_no_rejection_loses_its_link_instead(gateway):
    def accepted_only(link):
        link.source.outcomes.put_object(symbol("amqp:accepted:list"))

    sender = gateway.connect().sender(setup=accepted_only)
    delivery = sender.send(Message(address="/(nowhere.example)/orders"))
    assert "delivery-tag" in sender.error().info
    assert not delivery.remote_state
