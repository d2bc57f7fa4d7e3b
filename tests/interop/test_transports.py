"""WebSockets and the PROXY protocol, against implementations that are not ours."""

import json
from pathlib import Path

import pytest
from harness.gateway import PASSWORD, allow, upstream
from harness.links import ACCEPTED
from harness.peer import connect
from harness.ports import HOST, free_port
from harness.process import Process, run
from proton import Message

NODE = Path(__file__).with_name("node")


@pytest.mark.parametrize("scheme", ["ws", "wss"])
def test_rhea_logs_in_sends_and_receives(start_gateway, broker, authority, users, scheme):
    gateway = start_gateway(
        {"plant.example": broker.url},
        scheme=scheme,
        listener=f"tls = {{ {authority.issue().toml} }}" if scheme == "wss" else "",
        config=users("vendor") + allow("vendor", send=["(*)/*"], receive=["(*)/*"]),
    )
    arguments = [gateway.url, "/(plant.example)/orders", 1_000_000, "vendor", PASSWORD]
    rhea = run("node", NODE / "rhea_echo.js", *arguments, env={"NODE_EXTRA_CA_CERTS": authority.cert})
    assert json.loads(rhea.output) == {"intact": True, "subprotocol": "amqp", "pong": "are you there"}


def test_an_upstream_behind_a_websocket_server(start_gateway, broker, keep):
    port = free_port()
    bridge = keep(Process("node", NODE / "websocket_bridge.js", port, broker.port, "/amqp"))
    bridge.wait_for_port(port)
    client = start_gateway(config=upstream("far", f"ws://{HOST}:{port}/amqp", scope="far.example")).connect()
    body = bytes(range(256)) * 4000
    assert client.sender("/(far.example)/orders").deliver(Message(body=body)) == ACCEPTED
    assert client.receiver("/(far.example)/orders").receive().body == body
    bridge.logged("pong")


@pytest.mark.parametrize("header", ["send-proxy", "send-proxy-v2"])
def test_haproxy_names_the_client(start_gateway, service, keep, tmp_path, header):
    gateway = start_gateway(default=service.url, listener="proxy_protocol = true")
    port, config = free_port(), tmp_path / "haproxy.cfg"
    # HAProxy's own connections come from another address than the client's.
    server = f"server gateway {HOST}:{gateway.port} source 127.0.0.2 {header}"
    config.write_text(f"listen amqp\n  mode tcp\n  bind {HOST}:{port}\n  {server}\n")
    keep(Process("haproxy", "-db", "-f", config)).wait_for_port(port)

    assert connect(f"amqp://{HOST}:{port}").sender("orders")
    (connection,) = gateway.api("connections")["connections"]
    assert connection["peer"].startswith(f"{HOST}:")
    assert "refused" not in gateway.log
