"""Proton reaches real brokers by scope."""

import random

import pytest
from harness.examples import assert_example_client_is_answered, example_server
from harness.gateway import upstream
from harness.links import ACCEPTED, RELEASED, refusal
from harness.peer import connect
from harness.process import run
from harness.rabbitmq import PASSWORD, USER, queue_name
from proton import Message, Terminus


@pytest.fixture
def plant(start_gateway, rabbitmq):
    """A gateway whose scope plant.example is RabbitMQ's queues."""
    return start_gateway({"plant.example": f"{rabbitmq.url_with_login}//queue/"})


def test_one_tls_connection_reaches_rabbitmq_and_a_second_broker(start_gateway, rabbitmq, broker, authority):
    gateway = start_gateway(
        {"plant.example": f"{rabbitmq.url_with_login}//queue/", "office.example": broker.url},
        scheme="amqps",
        listener=f"tls = {{ {authority.issue().toml} }}",
    )
    client = gateway.connect(tls=authority.client_tls())
    brokers = {
        "plant.example": (rabbitmq.connect(), "/queue/orders"),
        "office.example": (connect(broker.url), "orders"),
    }

    for scope, (direct, queue) in brokers.items():
        assert client.sender(f"/({scope})/orders").deliver(f"to {scope}") == ACCEPTED
        receiver = direct.receiver(queue)
        assert receiver.receive().body == f"to {scope}"
        receiver.close()
        assert direct.sender(queue).deliver(f"from {scope}") == ACCEPTED

    for scope in brokers:
        receiver = client.receiver(f"/({scope})/orders")
        assert receiver.address == f"/({scope})/orders"
        assert receiver.receive().body == f"from {scope}"


@pytest.mark.parametrize("address", ["upper", "(plant.example)/upper", "/(plant.example)/upper"])
def test_example_client_and_server_talk_through_the_gateway(start_gateway, broker, keep, address):
    gateway = start_gateway({"plant.example": broker.url}, default=broker.url)
    keep(example_server(f"{gateway.url}/{address}"))
    assert_example_client_is_answered(f"{gateway.url}/{address}")


def test_thousands_of_messages_keep_their_order_through_rabbitmq(plant):
    client, address, count = plant.connect(), f"/(plant.example)/{queue_name()}", 3000
    sender, receiver = client.sender(address), client.receiver(address, credit=2 * count)
    deliveries = [sender.send(number) for number in range(count)]
    assert {sender.outcome(delivery) for delivery in deliveries} == {ACCEPTED}
    assert [receiver.receive().body for _ in range(count)] == list(range(count))


@pytest.mark.parametrize("frame_size", [4096, 1 << 20])
def test_a_large_message_crosses_to_rabbitmq_and_back(plant, frame_size):
    client, address = plant.connect(frame_size=frame_size), f"/(plant.example)/{queue_name()}"
    body = random.Random(1).randbytes(10 << 20)
    assert client.sender(address).deliver(Message(body=body, inferred=True)) == ACCEPTED
    assert client.receiver(address).receive().body == body


def test_rabbitmq_redelivers_what_was_released_or_left_unsettled(plant):
    client, address = plant.connect(), f"/(plant.example)/{queue_name()}"
    assert client.sender(address).deliver("again") == ACCEPTED
    receiver = client.receiver(address)
    assert receiver.take().settle(RELEASED).message.first_acquirer
    assert not receiver.take().message.first_acquirer
    client.drop()
    assert plant.connect().receiver(address).receive().body == "again"


def test_a_quorum_queue_is_drained(start_gateway, rabbitmq):
    client, address = start_gateway(default=rabbitmq.url_with_login).connect(), "/amq/queue/quorum"
    sender, receiver = client.sender(address), client.receiver(address, credit=0)
    assert [sender.deliver(number) for number in range(2)] == [ACCEPTED] * 2
    receiver.engine.drain(10)
    assert [receiver.receive().body for _ in range(2)] == [0, 1]
    receiver.wait_until(lambda: receiver.engine.credit == 0, "the answer to the drain")


def test_a_durable_queue_and_its_messages_outlive_rabbitmq(plant, rabbitmq):
    def durable(link):
        link.source.durability = link.target.durability = Terminus.DELIVERIES

    client, address = plant.connect(), f"/(plant.example)/{queue_name()}"
    sender = client.sender(address, setup=durable)
    assert sender.deliver(Message(body="kept", durable=True)) == ACCEPTED
    rabbitmq.node.kill()
    rabbitmq.start()

    assert sender.error().name == "amqp:link:detach-forced"
    assert client.receiver(address, setup=durable).receive().body == "kept"


def test_a_session_that_rabbitmq_ends_costs_the_client_only_links(start_gateway, rabbitmq, broker):
    gateway = start_gateway({"plant.example": rabbitmq.url_with_login, "office.example": broker.url})
    client = gateway.connect()
    elsewhere = client.sender("/(office.example)/orders")

    error = refusal(client.sender, "/(plant.example)//exchange/missing/key")
    assert error.name == "amqp:not-found"
    assert "no exchange 'missing'" in error.description
    assert elsewhere.deliver("unharmed") == ACCEPTED
    assert client.sender(f"/(plant.example)/{queue_name()}").deliver("again") == ACCEPTED


def test_hostname_picks_a_rabbitmq_virtual_host(start_gateway, rabbitmq):
    keys = f'username = "{USER}"\npassword = "{PASSWORD}"\nhostname = "vhost:tenant"'
    gateway = start_gateway(config=upstream("tenant", rabbitmq.url, keys, scope="tenant.example"))
    queue = queue_name()
    assert gateway.connect().sender(f"/(tenant.example)/{queue}").deliver("hello") == ACCEPTED
    assert rabbitmq.connect(hostname="vhost:tenant").receiver(queue).receive().body == "hello"
    assert queue not in rabbitmq.queues()


def test_the_send_and_receive_commands_reach_rabbitmq(plant, onramp):
    url = f"{plant.url}/(plant.example)/{queue_name()}"
    run(onramp, "send", url, "hello")
    assert run(onramp, "receive", url, "--count", 1).output == "hello\n"
