"""A `reply-to` that names a network endpoint (Addressing 1.0, 3.2.3)."""

import pytest
from harness.examples import example_server
from harness.gateway import upstream
from harness.links import refusal
from harness.requests import (
    Requester,
    assert_accepted,
    each_way_to_answer,
    reply_to,
)
from harness.service import Service
from proton import Message


class Scene:
    """`origin` has handed `responder` a request whose `reply-to` names `elsewhere`."""

    def __init__(self, start_gateway, listed):
        self.origin, self.elsewhere = Service(), Service()
        config = upstream("other", self.elsewhere.url) + '[replies]\nupstreams = ["other"]' if listed else ""
        self.responder = start_gateway({"plant.example": self.origin.url}, config=config).connect()
        self._requests = self.responder.receiver("/(plant.example)/upper")
        self.origin.sender("upper").send(Message(body="ping", reply_to=f"{self.elsewhere.url}/answers"))
        self.request = self._requests.receive()

    def lose_origin(self):
        self.origin.drop()
        self._requests.error()


def test_the_requesters_own_address_may_carry_any_endpoint(start_gateway, broker, keep):
    elsewhere = Service()
    keep(example_server(f"{broker.url}/upper"))
    requester = Requester(start_gateway({"plant.example": broker.url}).connect())
    requester.ask("/(plant.example)/upper", reply_to=f"{elsewhere.url}/{requester.replies.address}")
    requester.assert_answered()
    assert not elsewhere.peers


@each_way_to_answer
@pytest.mark.parametrize("listed", [False, True])
def test_the_reply_returns_by_the_originating_connection(start_gateway, listed, answer):
    scene = Scene(start_gateway, listed)
    reply = answer(scene.responder, scene.request)
    assert scene.origin.receive().body == "PING"
    assert_accepted(reply)
    assert (len(scene.origin.peers), scene.elsewhere.peers) == (1, [])


@each_way_to_answer
def test_a_listed_endpoint_is_dialled_once_that_connection_is_gone(start_gateway, answer):
    scene = Scene(start_gateway, listed=True)
    scene.lose_origin()
    reply = answer(scene.responder, scene.request)
    incoming = scene.elsewhere.take().settle()
    assert (incoming.link.engine.target.address, incoming.message.body) == ("answers", "PING")
    assert_accepted(reply)


def test_an_unlisted_endpoint_gives_the_responder_a_clear_rejection(start_gateway):
    scene = Scene(start_gateway, listed=False)
    scene.lose_origin()
    errors = [
        scene.responder.sender().rejection(reply_to(scene.request)),
        refusal(scene.responder.sender, scene.request.reply_to),
    ]
    for error in errors:
        assert error.name == "amqp:not-found"
        assert "request" in error.description
    assert not scene.elsewhere.peers


def test_a_listed_endpoint_is_dialled_only_for_a_reply(start_gateway):
    scene = Scene(start_gateway, listed=True)
    assert refusal(scene.responder.sender, f"{scene.elsewhere.url}/payroll").name == "amqp:not-found"
    assert not scene.elsewhere.peers
