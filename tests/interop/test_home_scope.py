"""An application that knows nothing of scopes reaches one by its connection URL alone."""

import pytest
from harness.examples import assert_example_client_is_answered, example_server
from harness.links import refusal
from harness.requests import Requester, assert_accepted, each_way_to_answer
from harness.service import Service
from harness.waiting import wait_for
from proton import Message

AT_HOME = 'default_scope = "plant.example"'
BY_HOSTNAME = "scope_from_hostname = true"


@pytest.fixture
def services():
    return {name: Service() for name in ("plant.example", "office.example", "default")}


@pytest.fixture
def gateway_with(start_gateway, services):
    routes = {scope: services[scope].url for scope in ("plant.example", "office.example")}
    return lambda listener: start_gateway(routes, default=services["default"].url, listener=listener)


def test_the_example_programs_run_unchanged(start_gateway, broker, keep):
    gateway = start_gateway({"plant.example": broker.url}, listener=AT_HOME)
    keep(example_server(f"{gateway.url}/upper"))
    assert_example_client_is_answered(f"{gateway.url}/upper")


def test_the_host_in_the_url_picks_the_scope(start_gateway, broker, keep):
    gateway = start_gateway({"localhost": broker.url}, listener=BY_HOSTNAME)
    keep(example_server(f"{broker.url}/upper"))
    assert_example_client_is_answered(f"amqp://localhost:{gateway.port}/upper")


def test_all_that_names_no_scope_goes_home_byte_for_byte(gateway_with, services):
    client, home = gateway_with(AT_HOME).connect(), services["plant.example"]
    for address in ("orders", "$cbs", "/management", "/queues/a?b", "topic/#"):
        assert client.sender(address).remote_terminus.address == address
        assert home.receiver(address)
    assert home.sender(client.receiver().address).engine.remote_source.dynamic
    client.sender().send(Message(address="by-to", body="hello"))
    assert home.take().link.engine.target.address == "by-to"
    assert not services["default"].peers


def test_a_scope_in_the_address_still_wins(gateway_with, services):
    gateway_with(AT_HOME).connect().sender("/(office.example)/orders").send("hello")
    assert services["office.example"].receive().body == "hello"


@pytest.mark.parametrize(
    ("listener", "hostname", "reached"),
    [
        (BY_HOSTNAME, "office.example", "office.example"),
        (BY_HOSTNAME, "Office.Example.", "office.example"),
        (f"{BY_HOSTNAME}\n{AT_HOME}", "office.example", "office.example"),
        (f"{BY_HOSTNAME}\n{AT_HOME}", None, "plant.example"),
        (AT_HOME, "office.example", "plant.example"),
        ("", "office.example", "default"),
    ],
)
def test_hostname_counts_only_where_the_listener_opts_in(gateway_with, services, listener, hostname, reached):
    gateway_with(listener).connect(hostname=hostname).sender("orders")
    assert [name for name, service in services.items() if service.peers] == [reached]


def test_a_home_scope_without_a_route_is_refused(start_gateway):
    client = start_gateway(listener=BY_HOSTNAME).connect(hostname="nowhere.example")
    assert refusal(client.sender, "orders").name == "amqp:not-found"


@each_way_to_answer
def test_a_tenant_answers_a_requester_whose_reply_address_was_made_at_home(start_gateway, services, answer):
    routes, default = {"plant.example": services["plant.example"].url}, services["default"]
    own = '[gateway]\nscopes = ["dmz.example"]'
    gateway = start_gateway(routes, default=default.url, listener=AT_HOME, config=own)
    requester, responder = Requester(gateway.connect()), gateway.connect()
    requests = responder.receiver("/(dmz.example)/onramp-lease-upper")
    requester.ask(requests.address)
    sent = answer(responder, requests.receive())
    wait_for(lambda: requester.replies.inbox or default.peers, "the reply to go anywhere")
    assert not default.peers
    requester.assert_answered()
    assert_accepted(sent)
