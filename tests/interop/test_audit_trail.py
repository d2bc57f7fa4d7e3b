"""What a real client's work leaves in the audit trail and the log, and what it does not."""

import hashlib

import pytest
from harness.gateway import PASSWORD, allow
from harness.links import REJECTED, refusal
from proton import Condition, Message

ORDERS = "/(plant.example)/orders"


@pytest.fixture
def gateway(start_gateway, service, users):
    config = users("alice") + allow("alice", name="ordering", send=["(plant.example)/orders*"])
    return start_gateway({"plant.example": service.url}, config=config, audit="messages = true")


def test_a_connection_is_recorded_from_login_to_close(gateway, service):
    client = gateway.login("alice", container="app")
    refusal(client.receiver, ORDERS)
    sender = client.sender(ORDERS)
    message = Message(id="m-1", body="confidential")
    delivery = sender.send(message)
    service.take().settle(REJECTED)
    sender.outcome(delivery)
    client.close()

    assert gateway.audited(event="connection_closed", reason=None)["traffic"]["messages_sent"] == 1
    records = {each["event"]: each for each in gateway.audit_records() if each.get("user") == "alice"}
    assert list(records) == [
        "login",
        "connection_opened",
        "link_refused",
        "link_allowed",
        "message",
        "link_closed",
        "connection_closed",
    ]
    assert records["link_refused"]["reason"]["condition"] == "amqp:unauthorized-access"
    assert (records["link_allowed"]["rule"], records["link_allowed"]["link"]["address"]) == (
        "ordering",
        ORDERS,
    )
    encoded = message.encode()
    bare = encoded[encoded.index(b"\x00\x53\x73") :]
    expected = {"message_id": "m-1", "outcome": "rejected", "sha256": hashlib.sha256(bare).hexdigest()}
    assert expected.items() <= records["message"].items()
    assert "confidential" not in gateway.audit_file.read_text()


def test_secrets_appear_nowhere(gateway, service):
    refusal(gateway.connect, user="alice", password="hush-wrong")
    refusal(gateway.connect, user="hush-typed-as-name", password="x")
    client = gateway.login("alice")
    for node in ("orders", "closed"):
        address = f"amqp://bob:hush-userinfo@localhost/(plant.example)/{node}?token=hush-parameter"
        client.start_sender(address)
        client.sender().send(Message(address=address, reply_to=address))
    client.sender().rejection(Message(address="amqp://bob:hush-malformed@local host/(a)/b?token=hush-too"))
    client.close()

    gateway.audited(event="connection_closed")
    for text in (gateway.audit_file.read_text(), gateway.log, gateway.get("/metrics")):
        assert "hush" not in text
        assert PASSWORD not in text
    assert b"hush" not in service.heard


def test_a_name_cannot_forge_a_record_or_a_log_line(gateway):
    forgery = '\n{"event":"forged"}\n\x1b[2J'
    client = gateway.login("alice", container=forgery)
    refusal(client.sender, forgery, name=forgery)
    client.engine.condition = Condition("test:bye", forgery)
    client.close()

    gateway.audited(event="connection_opened", container_id=forgery)
    gateway.audited(event="connection_closed")
    assert "forged" not in [record["event"] for record in gateway.audit_records()]
    assert "refused a link" in gateway.logged("forged")
    assert "\x1b" not in gateway.log
    assert not any(line.startswith('{"event"') for line in gateway.log.splitlines())
