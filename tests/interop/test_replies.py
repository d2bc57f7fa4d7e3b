"""A reply returns to the requester, wherever the responder is."""

import re

import pytest
from harness.examples import assert_example_client_is_answered, example_server
from harness.links import ACCEPTED, refusal
from harness.peer import connect, dial
from harness.process import run
from harness.rabbitmq import queue_name
from harness.requests import (
    Requester,
    answer_by_new_link,
    assert_accepted,
    each_way_to_answer,
    reply_to,
)
from harness.service import Service
from harness.waiting import wait_for
from proton import Message

UPPER = "/(plant.example)/upper"


def test_the_responder_is_on_the_broker(start_gateway, broker, keep, onramp):
    gateway = start_gateway({"plant.example": broker.url})
    keep(example_server(f"{broker.url}/upper"))
    assert_example_client_is_answered(gateway.url + UPPER)
    assert run(onramp, "request", gateway.url + UPPER, "hello").output == "HELLO\n"


def test_the_responder_is_on_rabbitmq(start_gateway, rabbitmq):
    queue, responder = queue_name(), rabbitmq.connect()
    requester = Requester(start_gateway({"plant.example": rabbitmq.url_with_login}).connect())
    assert re.fullmatch("onramp-reply-[0-9a-f]{40}", requester.replies.address)
    assert_accepted(requester.ask(f"/(plant.example)/{queue}"))
    assert_accepted(answer_by_new_link(responder, responder.receiver(queue).receive()))
    requester.assert_answered()


@pytest.mark.parametrize("replicas", [1, 2])
def test_the_example_server_is_a_client_of_a_gateway(start_gateway, broker, keep, replicas):
    gateways = [start_gateway({"plant.example": broker.url}) for _ in range(replicas)]
    keep(example_server(gateways[-1].url + UPPER))
    assert_example_client_is_answered(gateways[0].url + UPPER)


@each_way_to_answer
@pytest.mark.parametrize("replicas", [1, 2])
def test_both_are_clients_of_gateways_before_rabbitmq(start_gateway, rabbitmq, replicas, answer):
    gateways = [start_gateway({"plant.example": rabbitmq.url_with_login}) for _ in range(replicas)]
    address = f"/(plant.example)/{queue_name()}"
    requester, responder = Requester(gateways[0].connect()), gateways[-1].connect()
    assert_accepted(requester.ask(address))
    reply = answer(responder, responder.receiver(address).receive())
    requester.assert_answered()
    assert_accepted(reply)


def test_the_upstream_attaches_a_link_back(start_gateway, service):
    requester = Requester(start_gateway({"plant.example": service.url}).connect())
    requester.ask(UPPER)
    request = service.take().settle()
    reply = answer_by_new_link(request.link.peer, request.message)
    requester.assert_answered()
    assert_accepted(reply)


def test_the_reply_link_has_credit_before_the_request_arrives(start_gateway, service):
    seen = []

    def note_credit(request):
        # A wait here would let later frames in, so this looks only at what has come so far.
        sources = [link.engine for link in service.links if link.engine.is_sender]
        seen.extend((link.source.address, link.target.address, link.credit > 0) for link in sources)

    service.on_message = note_credit
    requester = Requester(start_gateway({"plant.example": service.url}).connect())
    requester.ask(UPPER)
    address = requester.replies.address
    assert wait_for(lambda: seen, "the request") == [(address, address, True)]


@pytest.mark.parametrize("has_default_route", [False, True])
def test_one_receiver_gets_replies_from_two_scopes(start_gateway, broker, service, keep, has_default_route):
    default = Service().url if has_default_route else None
    gateway = start_gateway({"plant.example": broker.url, "office.example": service.url}, default=default)
    keep(example_server(f"{broker.url}/upper"))
    requester = Requester(gateway.connect())
    assert requester.replies.address.startswith("temporary-" if has_default_route else "onramp-reply-")

    for body in ("first", "second"):
        requester.ask(UPPER, body)
        requester.assert_answered(body)
        requester.ask("/(office.example)/upper", body)
        request = service.receive()
        service.sender(request.reply_to).send(reply_to(request))
        requester.assert_answered(body)


def test_replies_from_two_scopes_share_a_single_credit(start_gateway):
    services = {"plant.example": Service(), "office.example": Service()}
    client = start_gateway({scope: each.url for scope, each in services.items()}).connect()
    requester = Requester(client, client.receiver(credit=1))
    for scope, service in services.items():
        requester.ask(f"/({scope})/upper", scope)
        request = service.receive()
        service.sender(request.reply_to).send(reply_to(request))
    assert {requester.replies.receive().body for _ in services} == {"PLANT.EXAMPLE", "OFFICE.EXAMPLE"}


@pytest.mark.parametrize("server_is_on", ["broker", "inner gateway", "outer gateway"])
def test_request_and_reply_cross_two_gateways(start_gateway, broker, keep, server_is_on):
    inner = start_gateway({"plant.example": broker.url})
    outer = start_gateway({"*.example": f"{inner.url}/(*)/"})
    places = {
        "broker": f"{broker.url}/upper",
        "inner gateway": inner.url + UPPER,
        "outer gateway": outer.url + UPPER,
    }
    keep(example_server(places[server_is_on]))
    assert_example_client_is_answered(outer.url + UPPER)


def test_a_thousand_clients_with_the_same_names_get_only_their_own_replies(start_gateway, service):
    gateway = start_gateway({"plant.example": service.url})
    clients = [dial(gateway.url, container="app") for _ in range(1000)]
    links = [(each.start_sender(UPPER, name="ask"), each.start_receiver(name="hear")) for each in clients]
    wait_for(lambda: all(receiver.address for _, receiver in links), "every reply address")
    assert len({receiver.address for _, receiver in links}) == len(clients)

    for number, (sender, receiver) in enumerate(links):
        sender.send(Message(body=f"client {number}", correlation_id="1", reply_to=receiver.address))
    wait_for(lambda: len(service.inbox) == len(clients), "every request")
    sources = {link.engine.source.address: link for link in service.links if link.engine.is_sender}
    replies = [
        sources[request.message.reply_to].send(reply_to(request.settle().message))
        for request in reversed(service.inbox)
    ]

    wait_for(lambda: all(receiver.inbox for _, receiver in links), "every reply")
    for number, (_, receiver) in enumerate(links):
        assert [reply.settle().message.body for reply in receiver.inbox] == [f"CLIENT {number}"]
    wait_for(lambda: all(reply.remote_state == ACCEPTED for reply in replies), "every reply's outcome")


@pytest.mark.parametrize("spelling", ["{}", "/(plant.example)/{}", "amqp://localhost/{}"])
def test_nobody_else_can_receive_from_a_reply_address(start_gateway, broker, spelling):
    gateway = start_gateway({"plant.example": broker.url})
    address = Requester(gateway.connect()).replies.address
    error = refusal(gateway.connect().receiver, spelling.format(address))
    assert error.name in ("amqp:resource-locked", "amqp:unauthorized-access")


def test_reply_to_cannot_be_used_to_read_a_queue_or_anothers_replies(start_gateway, service):
    gateway = start_gateway({"plant.example": service.url})
    victim, snooper = Requester(gateway.connect()), Requester(gateway.connect())
    for address in ("payroll", "/(plant.example)/payroll", victim.replies.address):
        sender, delivery = snooper.ask(UPPER, reply_to=address)
        service.on_message = lambda incoming: incoming.settle()
        sender.outcome(delivery)
    assert not [link for link in service.links if link.engine.is_sender]


@pytest.mark.parametrize("leaving", ["closes its receiver", "closes", "crashes"])
def test_everything_is_freed_when_the_requester_leaves(start_gateway, service, leaving):
    gateway = start_gateway({"plant.example": service.url})
    requester = Requester(gateway.connect())
    address = requester.replies.address
    requester.ask(UPPER)
    request = service.take().settle()
    links = [service.sender(address), request.link.peer.sender(address)]

    client = requester.client
    {"closes its receiver": requester.replies.close, "closes": client.close, "crashes": client.drop}[
        leaving
    ]()
    wait_for(lambda: all(link.has_ended for link in links), "the end of the links to the reply address")
    assert refusal(gateway.connect().sender, address).name == "amqp:not-found"
    if leaving != "closes its receiver":
        wait_for(lambda: request.link.peer.has_ended, "the end of the upstream connection")
        wait_for(lambda: gateway.metric("onramp_links") == 0, "the gauge of links to fall")


def test_rabbitmq_drops_the_reply_queue_under_an_expiry_policy(start_gateway, rabbitmq):
    requester = Requester(start_gateway({"plant.example": rabbitmq.url_with_login}).connect())
    assert_accepted(requester.ask(f"/(plant.example)/{queue_name()}"))
    queue = requester.replies.address
    assert queue in rabbitmq.queues()
    requester.client.drop()
    wait_for(lambda: queue not in rabbitmq.queues(), "the reply queue's expiry")


def test_the_gateway_stops_taking_replies_from_the_example_broker(start_gateway, broker):
    requester = Requester(start_gateway({"plant.example": broker.url}).connect())
    assert_accepted(requester.ask(UPPER))
    address = requester.replies.address
    requester.replies.close()
    assert_accepted(requester.ask(UPPER, reply_to="elsewhere"))

    direct = connect(broker.url)
    assert direct.sender(address).deliver("late") == ACCEPTED
    assert direct.receiver(address).receive().body == "late"
