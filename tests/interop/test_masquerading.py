"""`masquerade`: the upstream sees a stand-in for `reply-to`, and neither side learns the other's names."""

import re

import pytest
from harness.examples import assert_example_client_is_answered, example_server
from harness.gateway import upstream
from harness.links import REJECTED, refusal
from harness.rabbitmq import queue_name
from harness.requests import Requester, answer_by_new_link, assert_accepted, reply_to
from harness.service import Service
from proton import Condition, Message, symbol

UPPER = "/(plant.example)/upper"
each_kind = pytest.mark.parametrize("masquerade", ["true", '"replies/{id}"'], ids=["dynamic", "template"])


def masquerading(url, masquerade):
    return upstream("plant", url, f"masquerade = {masquerade}", scope="plant.example")


@each_kind
def test_the_example_client_and_server_notice_nothing(start_gateway, broker, keep, masquerade):
    keep(example_server(f"{broker.url}/upper"))
    assert_example_client_is_answered(start_gateway(config=masquerading(broker.url, masquerade)).url + UPPER)


def test_rabbitmq_hosts_the_stand_in_as_a_queue(start_gateway, rabbitmq):
    gateway = start_gateway(config=masquerading(rabbitmq.url_with_login, '"/queue/onramp-reply-{id}"'))
    queue, requester, responder = queue_name(), Requester(gateway.connect()), rabbitmq.connect()
    assert_accepted(requester.ask(f"/(plant.example)/{queue}"))
    request = responder.receiver(queue).receive()
    assert re.fullmatch("/queue/onramp-reply-[0-9a-f]{32,}", request.reply_to)
    assert requester.replies.address not in request.reply_to
    assert_accepted(answer_by_new_link(responder, request))
    requester.assert_answered()


@each_kind
def test_only_reply_to_changes_in_a_request_of_many_frames(start_gateway, service, masquerade):
    client = start_gateway(config=masquerading(service.url, masquerade)).connect()
    message = Message(body=bytes(1 << 20), id="7", subject="s", group_id="g", properties={"key": 1})
    message.reply_to = client.receiver().address
    client.sender(UPPER).send(message)
    incoming = service.take()
    assert incoming.message.reply_to != message.reply_to
    message.reply_to = incoming.message.reply_to
    assert incoming.message.encode() == message.encode()


@each_kind
def test_neither_side_hears_the_others_names(start_gateway, masquerade):
    inner = Service(container="inner-container", properties={symbol("host"): "inner-host"})
    inner.refusals["closed"] = Condition(
        "amqp:not-found", "no queue on inner-node", {symbol("at"): "inner-at"}
    )
    client = start_gateway(config=masquerading(inner.url, masquerade)).connect(
        container="outer-container", hostname="outer-hostname", properties={symbol("host"): "outer-host"}
    )

    def own_terminus(link):
        (link.source if link.is_sender else link.target).address = "outer-terminus"

    replies = client.receiver(name="outer-replies", setup=own_terminus)
    sender = client.sender(UPPER, name="outer-requests", setup=own_terminus)
    client.receiver("/(plant.example)/news", name="outer-news", setup=own_terminus)
    delivery = sender.send(Message(body="ping", reply_to=replies.address))
    request = inner.take().settle(REJECTED, Condition("amqp:internal-error", "disk of inner-node is full"))
    assert sender.outcome(delivery) == REJECTED
    stand_in = request.message.reply_to

    def inner_terminus(link):
        link.source.address = "inner-terminus"

    back = request.link.peer.sender(stand_in, name="inner-link", setup=inner_terminus)
    for source in (inner.sender(stand_in), back):
        source.send(reply_to(request.message))
        assert replies.receive().body == "PING"
    assert refusal(client.sender, "/(plant.example)/closed").name == "amqp:not-found"
    inner.sender("news").close(Condition("amqp:link:detach-forced", "inner-node is stopping"))
    sender.close(Condition("amqp:internal-error", "outer-host gave up"))
    client.close()
    request.link.peer.error()

    assert b"ping" in inner.heard
    for name in ("outer-", "plant.example", replies.address):
        assert name.encode() not in inner.heard
    assert b"PING" in client.heard
    for name in ("inner-", stand_in, f":{inner.port}"):
        assert name.encode() not in client.heard
