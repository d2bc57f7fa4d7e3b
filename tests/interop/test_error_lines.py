"""A common mistake gives the operator one line that names it, and the client a refusal."""

import pytest
from harness.certificates import Authority
from harness.gateway import upstream
from harness.links import refusal
from harness.ports import dead_url
from harness.process import run
from harness.rabbitmq import USER
from harness.service import Service


@pytest.fixture
def line_about(start_gateway):
    """Attaches through an upstream that must fail, and returns the gateway's line with `cause`."""

    def attach(cause, url, keys=""):
        gateway = start_gateway(config=upstream("plant", url, keys, scope="plant.example"))
        error = refusal(gateway.connect().sender, "/(plant.example)/orders")
        assert cause in error.description
        assert url.rpartition(":")[2] not in error.description, "the client must not learn the endpoint"
        line = gateway.logged(cause)
        assert "plant" in line
        return line

    return attach


def test_a_port_in_use(onramp, broker):
    (line,) = run(onramp, "run", "--listen", broker.url, expect=1).log.splitlines()
    assert str(broker.port) in line
    assert "in use" in line


def test_an_unreadable_key(onramp, authority, tmp_path):
    listener = ["--listen", dead_url().replace("amqp", "amqps"), "--tls-cert", authority.issue().cert]
    (line,) = run(onramp, "run", *listener, "--tls-key", tmp_path / "lost.key", expect=2).log.splitlines()
    assert "lost.key" in line


def test_a_dead_upstream(line_about):
    url = dead_url()
    assert url in line_about("refused", url)


def test_an_upstream_with_an_untrusted_certificate(line_about, authority, tmp_path):
    service = Service(tls=authority.server_tls(authority.issue()))
    keys = f'tls = {{ ca = "{Authority(tmp_path, "Other CA").cert}" }}'
    assert "tls.ca" in line_about("certificate", service.url, keys)


def test_an_upstream_with_a_certificate_for_another_name(line_about, authority):
    service = Service(tls=authority.server_tls(authority.issue("other.example")))
    assert "server_name" in line_about("certificate", service.url, f'tls = {{ ca = "{authority.cert}" }}')


def test_an_upstream_that_refuses_the_login(line_about, rabbitmq):
    line = line_about("login", rabbitmq.url, f'username = "{USER}"\npassword = "not-the-secret"')
    assert "password" in line
    assert "not-the-secret" not in line


def test_a_client_that_does_not_trust_the_gateway(start_gateway, authority, tmp_path):
    gateway = start_gateway(scheme="amqps", listener=f"tls = {{ {authority.issue().toml} }}")
    refusal(gateway.connect, tls=Authority(tmp_path, "Other CA").client_tls())
    assert "certificate" in gateway.logged("refused a connection")


def test_a_tls_client_on_a_plain_listener(start_gateway, authority):
    gateway = start_gateway()
    refusal(gateway.connect, tls=authority.client_tls())
    assert "TLS" in gateway.logged("refused a connection")
