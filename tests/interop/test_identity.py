"""Logins, toward the gateway and from it."""

import time

import pytest
from harness import rabbitmq as rabbit
from harness.certificates import Authority
from harness.gateway import PASSWORD, allow, upstream
from harness.links import ACCEPTED, refusal
from harness.peer import connect, dial
from harness.service import Service

ORDERS = "/(plant.example)/orders"
ANYTHING = ["(plant.example)/*"]
each_password_mechanism = pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])


@pytest.fixture
def gateway(start_gateway, service, users):
    config = users("alice", "bob") + allow("alice", "bob", send=ANYTHING)
    return start_gateway({"plant.example": service.url}, config=config)


@pytest.fixture
def device(authority):
    return authority.issue("device.example")


@pytest.fixture
def mutual_tls(start_gateway, service, authority):
    def start(*revoked):
        crl = authority.revoke(*revoked)
        tls = f'{authority.issue().toml}, client_ca = "{authority.cert}", crls = ["{crl}"]'
        config = '[user.device]\ncertificates = ["dns:device.example"]\n' + allow("device", send=ANYTHING)
        return start_gateway(
            {"plant.example": service.url}, scheme="amqps", listener=f"tls = {{ {tls} }}", config=config
        )

    return start


@each_password_mechanism
def test_the_right_password_logs_in(gateway, service, mechanism):
    client = gateway.login("alice", mechanism=mechanism)
    client.sender(ORDERS)
    gateway.audited(event="login", user="alice", mechanism=mechanism)
    assert PASSWORD.encode() not in service.heard


@each_password_mechanism
def test_an_unknown_user_looks_like_a_wrong_password(gateway, mechanism):
    attempts = [
        dial(gateway.url, user=user, password="wrong", mechanism=mechanism) for user in ("bob", "eve")
    ]
    assert [attempt.error().name for attempt in attempts] == ["amqp:unauthorized-access"] * 2
    assert len(attempts[0].heard) == len(attempts[1].heard)


@pytest.mark.parametrize("login", [{}, {"mechanism": ""}, {"user": "alice", "password": "wrong"}], ids=str)
def test_nothing_is_dialled_for_a_client_that_has_not_logged_in(gateway, service, login):
    client = dial(gateway.url, **login)
    client.start_sender(ORDERS).send("early")
    assert client.error().name
    gateway.login("alice").sender(ORDERS)
    assert len(service.peers) == 1
    assert b"early" not in service.heard


def test_repeated_failures_are_slowed(gateway):
    started = time.monotonic()
    for _ in range(9):
        refusal(gateway.connect, user="alice", password="wrong")
    # A lower bound, so that a slow machine cannot fail it: 125 + 250 + 500 + 1000 ms.
    assert time.monotonic() - started >= 1.875
    assert gateway.login("alice")


def test_plain_can_be_limited_to_tls(start_gateway, users):
    gateway = start_gateway(listener="allow_plain_without_tls = false", config=users("alice"))
    assert refusal(gateway.login, "alice", mechanism="PLAIN").name == "amqp:unauthorized-access"
    assert gateway.login("alice", mechanism="SCRAM-SHA-256")


def test_a_client_without_a_login_is_the_user_anonymous(start_gateway, service, users):
    config = users("alice") + allow("alice", send=["private"]) + allow("anonymous", send=["public"])
    gateway = start_gateway(default=service.url, listener="allow_anonymous = true", config=config)
    for mechanism in ("ANONYMOUS", ""):
        client = gateway.connect(mechanism=mechanism)
        assert client.sender("public")
        assert refusal(client.sender, "private").name == "amqp:unauthorized-access"


def test_a_certificate_logs_in_as_its_user(mutual_tls, authority, device):
    gateway = mutual_tls(authority.issue("retired.example"))
    gateway.connect(tls=authority.client_tls(device), mechanism="EXTERNAL").sender(ORDERS)
    gateway.audited(event="login", user="device", mechanism="EXTERNAL")


@pytest.mark.parametrize("fault", ["absent", "revoked", "expired", "unmapped", "foreign"])
def test_any_other_certificate_is_refused(mutual_tls, authority, device, service, tmp_path, fault):
    credentials = {
        "absent": None,
        "revoked": device,
        "expired": authority.issue("device.example", expired=True),
        "unmapped": authority.issue("stranger.example"),
        "foreign": Authority(tmp_path, "Other CA").issue("device.example"),
    }[fault]
    gateway = mutual_tls(device)
    client = dial(gateway.url, tls=authority.client_tls(credentials), mechanism="EXTERNAL")
    client.start_sender(ORDERS)
    assert client.error().name
    assert not service.peers


def test_two_users_never_share_a_container_id_upstream(gateway, service):
    for user in ("alice", "bob", "alice"):
        gateway.login(user, container="app").sender(ORDERS)
    first, other, again = (peer.engine.remote_container for peer in service.peers)
    assert first == again != other


def test_the_gateway_shows_its_own_certificate_upstream(start_gateway, authority):
    service = Service(tls=authority.server_tls(authority.issue(), verify_clients=True))
    keys = f'tls = {{ ca = "{authority.cert}", {authority.issue("gateway.example").toml} }}'
    start_gateway(config=upstream("plant", service.url, keys, scope="plant.example")).connect().sender(ORDERS)
    transport = service.peers[0].transport
    assert (transport.sasl().mech, transport.user) == ("EXTERNAL", "CN=gateway.example")


def test_the_gateway_logs_in_upstream_with_scram(start_gateway, gateway):
    keys = f'username = "bob"\npassword = "{PASSWORD}"\nsasl = "scram-sha-256"'
    config = upstream("inner", gateway.url, keys, scope="plant.example") + 'target = "/(*)/"'
    connect(start_gateway(config=config).url).sender(ORDERS)
    gateway.audited(event="login", user="bob", mechanism="SCRAM-SHA-256")


def test_upstream_credentials_differ_by_user_and_stay_in_the_gateway(start_gateway, rabbitmq, users):
    keys = f"""
        username = "{rabbit.USER}"
        password = "{rabbit.PASSWORD}"
        user.bob = {{ username = "second", password = "{rabbit.PASSWORD}" }}
    """
    config = users("alice", "bob") + allow("alice", "bob", send=ANYTHING)
    gateway = start_gateway(config=config + upstream("plant", rabbitmq.url, keys, scope="plant.example"))
    alice, bob = gateway.login("alice"), gateway.login("bob")
    queue = f"/(plant.example)/{rabbit.queue_name()}"

    assert alice.sender(queue).deliver("hello") == ACCEPTED
    assert "for user 'second'" in refusal(bob.sender, queue).description
    assert bob.sender(f"/(plant.example)/{rabbit.queue_name('second')}").deliver("hello") == ACCEPTED
    assert rabbit.PASSWORD.encode() not in alice.heard + bob.heard
