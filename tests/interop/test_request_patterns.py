"""The three ways to get a reply without a temporary queue, and the leases behind the second."""

import pytest
from harness.gateway import allow
from harness.links import ACCEPTED, refusal
from harness.requests import Requester, assert_accepted, each_way_to_answer, reply_to
from harness.sites import Site
from proton import Message

SERVICE = "/(plant.example)/upper"
LEASED = "/(dmz.example)/onramp-lease-mine"
OWN_SCOPE = '[gateway]\nscopes = ["dmz.example"]\n'


@pytest.fixture(params=["an upstream", "a site"])
def deployment(request, start_gateway, users, service):
    """A gateway and the service behind it. No rule lets a responder send anywhere."""
    config = OWN_SCOPE + users("ship", "plant", "alice")
    config += allow("ship", "alice", send=["(plant.example)/upper"], receive=["(plant.example)/upper"])
    config += allow("ship", claim=["ship.example"]) + allow("plant", claim=["plant.example"])
    config += allow("alice", receive=["onramp-lease-*"], reply_to=["my-address"])
    if request.param == "an upstream":
        return start_gateway({"plant.example": service.url}, config=config), service
    gateway = start_gateway(config=config)
    return gateway, Site(gateway, "(plant.example)", "plant")


def receiver_from_anonymous_relay(client, address):
    def setup(link):
        link.source.dynamic, link.target.address = False, address

    # Proton takes a source with no address for none, so the answer shows only in the target.
    link = client.start_receiver(setup=setup)
    link.wait_until(lambda: link.engine.remote_target.type, "an answer")
    return link


def ask(client, address):
    client.sender(SERVICE).send(Message(body="ping", reply_to=address))


@each_way_to_answer
def test_replies_reach_the_scope_that_a_requester_has_claimed(deployment, answer):
    gateway, service = deployment
    requester = Site(gateway, "//ship.example/*")
    ask(requester.peer, "/(ship.example)/replies")
    request = service.receive()
    sent = answer(service.peers[0], request)
    reply = requester.take().settle()
    assert (reply.message.body, reply.link.engine.target.address) == ("PING", "replies")
    assert_accepted(sent)


@each_way_to_answer
@pytest.mark.parametrize("is_claimed", [False, True])
def test_replies_come_over_a_link_from_the_anonymous_relay(deployment, answer, is_claimed):
    gateway, service = deployment
    if is_claimed:
        client, address = Site(gateway, "(ship.example)").peer, "/(ship.example)/replies"
    else:
        client, address = gateway.login("alice"), LEASED
    replies = receiver_from_anonymous_relay(client, address)
    ask(client, address)
    request = service.receive()
    sent = answer(service.peers[0], request)
    assert replies.receive().body == "PING"
    assert_accepted(sent)


def test_replies_come_over_a_direct_link_from_the_service(deployment):
    gateway, service = deployment
    client = gateway.login("alice")
    replies = client.receiver(SERVICE, setup=lambda link: setattr(link.target, "address", "my-address"))
    ask(client, "my-address")
    request, link = service.receive(), service.sender("upper")
    assert link.engine.target.address == request.reply_to
    link.send(reply_to(request))
    assert replies.receive().body == "PING"


def test_a_lease_is_exclusive_and_lives_as_long_as_its_link(start_gateway):
    gateway = start_gateway(config=OWN_SCOPE)
    tenant, other = gateway.connect(), gateway.connect()
    assert tenant.engine.remote_properties["where-i-am"] == "/(dmz.example)/*"
    address = "/(dmz.example)/mine"
    assert refusal(other.sender, address).name == "amqp:not-found"
    lease = tenant.receiver(address)
    assert refusal(other.receiver, "amqp://host/(DMZ.example.)/mine").name == "amqp:resource-locked"

    by_link, by_to = other.sender(address), other.sender()
    for sender in (by_link, by_to):
        delivery = sender.send(Message(address=address, body="hello"))
        assert lease.receive().body == "hello"
        assert sender.outcome(delivery) == ACCEPTED

    lease.close()
    assert by_link.error().name == "amqp:link:detach-forced"
    assert by_to.rejection(Message(address=address)).name == "amqp:not-found"
    other.receiver(address)


def test_a_lease_neither_shadows_nor_reads_a_brokers_queue(start_gateway, service):
    client = start_gateway(default=service.url, config=OWN_SCOPE).connect()
    assert client.engine.remote_properties["where-i-am"] == "/(dmz.example)/onramp-lease-*"
    client.receiver("/(dmz.example)/orders")
    client.receiver(LEASED)
    Requester(client, replies=True).ask("requests", reply_to=LEASED)
    service.receive()
    assert [link.engine.source.address for link in service.links if link.engine.is_sender] == ["orders"]


def test_a_responder_behind_a_broker_answers_to_a_lease(start_gateway, broker):
    gateway = start_gateway(default=broker.url, config=OWN_SCOPE)
    client, responder = gateway.connect(), gateway.connect()
    requester = Requester(client, client.receiver(LEASED))
    requester.ask("requests")
    request = responder.receiver("requests").receive()
    responder.sender().send(reply_to(request))
    requester.assert_answered()


def test_leases_are_subject_to_rules(start_gateway, users):
    config = OWN_SCOPE + users("alice", "bob")
    gateway = start_gateway(config=config + allow("alice", receive=["(dmz.example)/onramp-lease-*"]))
    alice, bob = gateway.login("alice"), gateway.login("bob")
    assert refusal(bob.receiver, LEASED).name == "amqp:unauthorized-access"
    lease = alice.receiver(LEASED)
    assert refusal(bob.sender, LEASED).name == "amqp:unauthorized-access"
    gateway.configure(config=config)
    gateway.api("reload", "POST")
    assert lease.error().name == "amqp:unauthorized-access"
