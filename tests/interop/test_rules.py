"""What no rule allows is refused, however it is spelled, and the upstream never hears of it."""

import pytest
from harness.gateway import allow
from harness.links import ACCEPTED, refusal
from harness.requests import Requester, assert_accepted, each_way_to_answer
from proton import Message, Terminus, symbol

DENIED = "amqp:unauthorized-access"
COMMAND = "/(plant.example)/commands/start"
TELEMETRY = "/(plant.example)/telemetry/heat"
VENDOR = allow(
    "vendors",
    name="vendor access",
    send=["(plant.example)/commands/*"],
    receive=["(plant.example)/telemetry/*"],
    reply_to=["(plant.example)/answers"],
)
FORBIDDEN = [
    "secret",
    "/(plant.example)/secret",
    "/(PLANT.Example.)/secret",
    "/(plant%2Eexample)/secret",
    "/(office.example)/commands/secret",
    "/(alias.example)/commands/secret",
    "amqp://localhost/(plant.example)/secret",
    "amqp://plant.example/commands/secret",
    "/(plant.example)/secret?/commands/start",
    "/(office.example)/(plant.example)/commands/secret",
    "/(plant.example)/(office.example)/commands/secret",
    "/(plant.example)/commands/../secret",
    "/(plant.example)/commands/./secret",
    "/(plant.example)/commands/%2E%2E/secret",
    "/(plant.example)/commands/start,secret",
    "/(plant.example)/commands/start::secret",
    "/(plant.example)/commands/secret/#",
    "/(plant.example)/commands/secret*",
    "/(plant.example)/Commands/secret",
]


@pytest.fixture
def gateway_with(start_gateway, service, users):
    routes = dict.fromkeys(["plant.example", "office.example"], service.url)
    routes["alias.example"] = "amqp:(office.example)"
    people = users("worker", "vendor") + 'groups = ["vendors"]\n'
    return lambda rules: start_gateway(routes, default=service.url, config=people + rules)


@pytest.fixture
def vendor(gateway_with):
    return gateway_with(VENDOR).login("vendor")


def assert_only_a_later_message_arrives(client, service):
    client.sender(COMMAND).send(Message(body="later", subject="start", content_type="text/plain"))
    assert service.receive().body == "later"
    assert b"secret" not in service.heard


def test_sending_and_receiving_are_allowed_apart(vendor, gateway_with):
    assert vendor.sender(COMMAND)
    assert vendor.receiver(TELEMETRY)
    assert refusal(vendor.receiver, COMMAND).name == DENIED
    assert refusal(vendor.sender, TELEMETRY).name == DENIED
    assert refusal(gateway_with(VENDOR).login("worker").sender, COMMAND).name == DENIED


def test_no_spelling_of_a_link_gets_past(vendor, service):
    names = {address: refusal(vendor.sender, address).name for address in FORBIDDEN}
    assert names == dict.fromkeys(FORBIDDEN, DENIED)
    assert_only_a_later_message_arrives(vendor, service)


def test_no_spelling_of_to_gets_past(vendor, service):
    sender = vendor.sender()
    names = {to: sender.rejection(Message(address=to)).name for to in FORBIDDEN}
    assert names == dict.fromkeys(FORBIDDEN, DENIED)
    assert vendor.sender("/(plant.example)/").rejection(Message(address="secret")).name == DENIED
    assert_only_a_later_message_arrives(vendor, service)


def test_no_message_reaches_the_upstreams_own_anonymous_terminus(gateway_with, service):
    vendor = gateway_with(allow("vendor", send=["(plant.example)/*"])).login("vendor")
    for to in ("/(plant.example)/", "/(plant.example)", ""):
        assert vendor.sender().rejection(Message(address=to, body="secret")).name
    assert_only_a_later_message_arrives(vendor, service)


def test_a_refusal_does_not_tell_whether_the_scope_exists(vendor):
    real, unreal = (refusal(vendor.sender, f"/({scope}.example)/a") for scope in ("office", "cellar"))
    assert str(real).replace("office", "cellar") == str(unreal)


def test_a_second_destination_is_checked_like_the_first(vendor, service):
    def via(address):
        def setup(link):
            link.properties = {symbol("com.microsoft:transfer-destination-address"): address}

        return setup

    assert refusal(vendor.sender, COMMAND, setup=via("/(plant.example)/secret")).name == DENIED
    assert vendor.sender(COMMAND, setup=via("/(plant.example)/commands/stop"))
    assert_only_a_later_message_arrives(vendor, service)


def test_dynamic_nodes_and_transactions_need_some_right_on_the_upstream(vendor, service):
    def dynamic(link):
        link.target.dynamic = True

    def coordinator(link):
        link.target.type = Terminus.COORDINATOR

    for setup in (dynamic, coordinator):
        assert refusal(vendor.sender, setup=setup).name == DENIED
    assert not service.peers


def test_a_link_that_the_upstream_attaches_back_is_checked(vendor, service):
    vendor.sender(COMMAND)
    vendor.on_attach = lambda link: pytest.fail(f"the client was offered {link.engine.name}")
    assert refusal(service.peers[0].sender, "secret").name == DENIED
    assert refusal(service.peers[0].receiver, "secret").name == DENIED
    assert b"secret" not in vendor.heard


@pytest.mark.parametrize("target", [COMMAND, None], ids=["link", "anonymous terminus"])
def test_reply_to_cannot_aim_a_service_at_a_forbidden_queue(gateway_with, service, target):
    gateway = gateway_with(VENDOR)
    vendor, anothers = gateway.login("vendor"), gateway.login("vendor").receiver().address
    sender = vendor.sender(target)
    for address in ("secret", "/(plant.example)/secret", "/(plant.example)/commands/secret", anothers):
        assert sender.rejection(Message(address=COMMAND, reply_to=address, body="secret")).name == DENIED
    assert_only_a_later_message_arrives(vendor, service)

    for address in (vendor.receiver().address, TELEMETRY, "/(plant.example)/answers"):
        sender.send(Message(address=COMMAND, reply_to=address))
        assert service.receive().reply_to == address


@each_way_to_answer
def test_a_responder_may_answer_what_it_was_handed_and_no_more(start_gateway, broker, users, answer):
    rules = VENDOR.replace("vendors", "vendor") + allow("worker", receive=["(plant.example)/commands/*"])
    gateway = start_gateway({"plant.example": broker.url}, config=users("vendor", "worker") + rules)
    requester, worker = Requester(gateway.login("vendor")), gateway.login("worker")
    assert refusal(worker.sender, requester.replies.address).name == DENIED

    requester.ask(COMMAND)
    reply = answer(worker, worker.receiver(COMMAND).receive())
    requester.assert_answered()
    assert_accepted(reply)
    assert refusal(worker.sender, COMMAND).name == DENIED


@pytest.mark.parametrize("target", [COMMAND, None], ids=["link", "anonymous terminus"])
def test_content_type_and_subject_are_restricted(gateway_with, service, target):
    rule = allow("vendor", send=["(plant.example)/commands/*"], content_type=["text/*"], subject=["st*"])
    vendor = gateway_with(rule).login("vendor")
    sender = vendor.sender(target)
    for fields in ({}, {"content_type": "image/png", "subject": "start"}, {"content_type": "text/plain"}):
        assert sender.rejection(Message(address=COMMAND, body="secret", **fields)).name == DENIED
    assert sender.rejection(b"\x00\x53\x73\xff secret, and no message").name
    assert_only_a_later_message_arrives(vendor, service)


@pytest.mark.parametrize("size", [2000, 1 << 20], ids=["one frame", "many frames"])
def test_a_rule_bounds_the_size_of_messages(gateway_with, service, size):
    vendor = gateway_with(allow("vendor", send=["(plant.example)/*"], max_message_size=1000)).login("vendor")
    sender = vendor.sender(COMMAND)
    assert sender.engine.remote_max_message_size == 1000
    assert sender.failure(Message(body=b"secret" + bytes(size))).name == "amqp:link:message-size-exceeded"
    assert_only_a_later_message_arrives(vendor, service)


def test_an_allowed_message_passes_an_inspecting_rule_unchanged(gateway_with, service):
    rule = allow("vendor", send=["(plant.example)/*"], content_type=["text/plain"], max_message_size=1 << 21)
    sender = gateway_with(rule).login("vendor").sender(COMMAND)
    message = Message(body=bytes(1 << 20), content_type="Text/Plain; charset=utf-8")
    delivery = sender.send(message)
    assert service.take().settle().encoded == message.encode()
    assert sender.outcome(delivery) == ACCEPTED
