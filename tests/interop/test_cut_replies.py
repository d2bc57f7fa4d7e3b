"""A responder dies in the middle of a reply, and the requester's link goes on to the next one."""

import json
from pathlib import Path

from harness.process import Process
from harness.requests import Requester
from harness.waiting import wait_for
from proton import Message

RHEA = Path(__file__).with_name("real_clients") / "rhea_waits.js"


def reply_in_part_and_then_whole(gateway, service):
    request = service.take()
    address, responder = request.settle().message.reply_to, request.link.peer
    dying = responder.sender(address)
    dying.engine.delivery("cut")
    # Whole sections, which would pass for a message with no body.
    dying.engine.stream(Message(correlation_id="1").encode())
    wait_for(lambda: gateway.metric("onramp_message_bytes_total", direction="receive"), "the first part")
    dying.close()
    responder.sender(address).send(Message(body="PING", correlation_id="1"))


def test_proton_drops_the_part_and_takes_the_next(start_gateway, service):
    gateway = start_gateway({"plant": service.url})
    requester = Requester(gateway.connect())
    requester.ask("/(plant)/service")
    reply_in_part_and_then_whole(gateway, service)
    requester.assert_answered()
    assert requester.replies.aborted == 1


def test_rhea_ignores_aborts_but_never_takes_the_part_for_a_message(start_gateway, service, keep):
    gateway = start_gateway({"plant": service.url})
    rhea = keep(Process("node", RHEA, gateway.port, "/(plant)/service"))
    reply_in_part_and_then_whole(gateway, service)
    assert rhea.wait() == 0
    assert "not complete" in json.loads(rhea.output).get("error", rhea.output)
