"""What the other tests and the docs assume of the peers, checked with no gateway between."""

import pytest
from harness.examples import assert_example_client_is_answered, example_server
from harness.links import ACCEPTED, AmqpError
from harness.peer import connect
from harness.rabbitmq import queue_name
from harness.service import Service
from proton import Condition


def test_example_client_and_server_talk_through_the_example_broker(broker, keep):
    keep(example_server(f"{broker.url}/upper"))
    assert_example_client_is_answered(f"{broker.url}/upper")


def test_service_takes_and_refuses_links_over_mutual_tls(authority):
    service = Service(tls=authority.server_tls(authority.issue(), verify_clients=True))
    service.refusals["closed"] = Condition("test:refused", "not here")
    client = connect(service.url, tls=authority.client_tls(authority.issue("me")), mechanism="EXTERNAL")
    with pytest.raises(AmqpError, match="test:refused: not here"):
        client.sender("closed")
    sender = client.sender("open")
    delivery = sender.send("hello")
    assert service.receive().body == "hello"
    assert sender.outcome(delivery) == ACCEPTED


def test_rabbitmq_has_no_dynamic_nodes_and_no_anonymous_terminus(rabbitmq):
    client = rabbitmq.connect()
    with pytest.raises(AmqpError, match="amqp:not-implemented"):
        client.receiver()
    with pytest.raises(AmqpError, match="amqp:invalid-field"):
        client.sender()


def test_rabbitmq_cannot_drain_a_classic_queue(rabbitmq):
    receiver = rabbitmq.connect().receiver(queue_name(), credit=0)
    receiver.engine.drain(10)
    assert receiver.error().name == "amqp:internal-error"


def test_rabbitmq_keeps_a_queue_after_its_receiver_has_gone(rabbitmq):
    queue, client = queue_name(), rabbitmq.connect()
    assert queue not in rabbitmq.queues()
    client.receiver(queue).close()
    client.close()
    assert queue in rabbitmq.queues()
