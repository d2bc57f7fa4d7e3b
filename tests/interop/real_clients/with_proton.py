"""with_proton.py URL CA PREFIX: the common scenario on Proton's blocking API."""

from confined import play
from proton import Delivery, Message, SSLDomain
from proton.utils import BlockingConnection, LinkDetached, SyncRequestResponse

OUTCOMES = {Delivery.REJECTED: "rejected", Delivery.RELEASED: "released", Delivery.MODIFIED: "modified"}
BODIES = [*map(str, range(250)), "x" * 600_000]


def scenario(url, ca, prefix):
    tls = None
    if url.scheme == "amqps":
        tls = SSLDomain(SSLDomain.MODE_CLIENT)
        tls.set_trusted_ca_db(ca)
        tls.set_peer_authentication(SSLDomain.VERIFY_PEER_NAME)
    connection = BlockingConnection(url.geturl(), ssl_domain=tls, timeout=80)
    sender = connection.create_sender(prefix + "orders")
    seen = {"outcomes": [outcome(sender, subject) for subject in ("reject", "release", "modify")]}
    for body in BODIES:
        sender.send(Message(body=body))
    connection.create_sender(None).send(Message(address=prefix + "orders", body="by to"))

    receiver = connection.create_receiver(prefix + "orders", credit=10)
    seen["intact"] = [take(receiver) for _ in range(len(BODIES) + 1)] == [*BODIES, "by to"]
    seen["reply"] = SyncRequestResponse(connection, prefix + "echo").call(Message(body="ping")).body
    try:
        connection.create_sender(prefix + "missing")
    except LinkDetached as refusal:
        seen["refusal"] = refusal.condition
    receiver.close()
    connection.close()
    return seen


def outcome(sender, subject):
    return OUTCOMES[sender.send(Message(subject=subject, body=""), error_states=[]).remote_state]


def take(receiver):
    body = receiver.receive().body
    receiver.accept()
    return body


play(scenario)
