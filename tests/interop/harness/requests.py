"""The two ends of a request and its reply."""

import pytest
from proton import Message

from .links import ACCEPTED


class Requester:
    def __init__(self, client, replies=None):
        self.client = client
        self.replies = replies or client.receiver()

    def ask(self, address, body="ping", reply_to=None):
        """Sends a request on a link of its own, and does not wait for its outcome."""
        request = Message(body=body, correlation_id="1", reply_to=reply_to or self.replies.address)
        sender = self.client.sender(address)
        return sender, sender.send(request)

    def assert_answered(self, body="ping"):
        reply = self.replies.receive()
        assert (reply.body, reply.correlation_id) == (body.upper(), "1")


def reply_to(request):
    return Message(address=request.reply_to, body=request.body.upper(), correlation_id=request.correlation_id)


def answer_by_new_link(responder, request):
    sender = responder.sender(request.reply_to)
    return sender, sender.send(reply_to(request))


def answer_by_anonymous_terminus(responder, request):
    sender = responder.sender()
    return sender, sender.send(reply_to(request))


each_way_to_answer = pytest.mark.parametrize("answer", [answer_by_new_link, answer_by_anonymous_terminus])


def assert_accepted(sent):
    """Takes what `ask` and the `answer_by` functions return."""
    sender, delivery = sent
    assert sender.outcome(delivery) == ACCEPTED
