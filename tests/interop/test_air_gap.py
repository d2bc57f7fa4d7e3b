"""The air-gap guide's own commands and the shipped configs, on three hosts."""

import errno
import itertools
import os
import re
import socket
import time
from dataclasses import dataclass

import pytest
from harness import rabbitmq as rabbit
from harness.hosts import Host
from harness.links import ACCEPTED, RELEASED, AmqpError
from harness.peer import connect
from harness.process import ROOT, Process
from harness.requests import Requester, answer_by_new_link
from harness.waiting import wait_for
from proton import SSLDomain

GATEWAY = "gateway.example.com"
SHIP = "/(ship-7.fleet.example)"
# From the ranges that are reserved for documentation. The outer gateway is .1 on both networks.
CLIENTS, SITES = "192.0.2", "198.51.100"
# Half of the time after which an ordinary connection's silence would be noticed.
RECOVERY = 30


@dataclass
class Place:
    host: Host
    folder: os.PathLike
    gateway_address: str


class Guide:
    """Runs the guide's blocks in turn, each where its first line says."""

    def __init__(self, onramp, places, keep):
        page = (ROOT / "docs/air-gap.md").read_text()
        self.blocks = re.findall(r"```sh\n# (.*?)\n(.*?)```", page, re.DOTALL)
        assert len(self.blocks) == page.count("```sh")
        self.places, self._keep = places, keep
        self._env = {"PATH": f"{os.path.dirname(onramp)}:{os.environ['PATH']}"}

    def start_next(self):
        where, script = self.blocks.pop(0)
        place = self.places[where]
        hosts = place.folder / "hosts"
        hosts.write_text(f"127.0.0.1 localhost\n{place.gateway_address} {GATEWAY}\n")
        script = f"mount --bind {hosts} /etc/hosts\n{script}"
        env = self._env | {"BROKER_PASSWORD": rabbit.PASSWORD}
        with place.host.entered():
            command = ["unshare", "--mount", "bash", "-euc", script]
            return self._keep(Process(*command, cwd=place.folder, env=env))

    def run_next(self):
        process = self.start_next()
        assert process.wait() == 0, process.log
        return process


@pytest.fixture
def hosts(keep):
    client, outer, site = (keep(Host()) for _ in range(3))
    outer.wire("clients", f"{CLIENTS}.1/24", client, f"{CLIENTS}.2/24")
    outer.wire("sites", f"{SITES}.1/24", site, f"{SITES}.2/24")
    return client, outer, site


@pytest.fixture
def guide(onramp, hosts, keep, tmp_path):
    client, outer, site = hosts
    (tmp_path / "config").symlink_to(ROOT / "config")
    places = {
        "On your own machine": Place(client, tmp_path, f"{CLIENTS}.1"),
        "On the client": Place(client, tmp_path / "client", f"{CLIENTS}.1"),
        "On the outer gateway": Place(outer, tmp_path / "outer", "127.0.0.1"),
        "At the site": Place(site, tmp_path / "site", f"{SITES}.1"),
    }
    return Guide(onramp, places, keep)


@pytest.fixture
def commands(hosts, keep, tmp_path_factory):
    """A service's receiver on the queue `commands` of the site's RabbitMQ."""
    with hosts[2].entered():
        inside = keep(rabbit.RabbitMq(tmp_path_factory.mktemp("rabbitmq"), port=5672)).connect()
    return inside.receiver("/queue/commands")


@pytest.fixture
def vendor(hosts, tmp_path, monkeypatch):
    """Connects Proton from the client's host, with the guide's certificate."""
    resolve = socket.getaddrinfo
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda host, *rest: resolve(host.replace(GATEWAY, f"{CLIENTS}.1"), *rest)
    )

    def log_in():
        folder, tls = tmp_path / "client/tls", SSLDomain(SSLDomain.MODE_CLIENT)
        tls.set_trusted_ca_db(str(folder / "ca.pem"))
        tls.set_credentials(str(folder / "vendor.pem"), str(folder / "vendor.key"), None)
        tls.set_peer_authentication(SSLDomain.VERIFY_PEER_NAME)
        with hosts[0].entered():
            return connect(f"amqps://{GATEWAY}:5671", tls=tls, mechanism="EXTERNAL")

    return log_in


def test_a_client_reaches_a_site_that_nothing_can_dial_even_after_it_moves(guide, hosts, commands, vendor):
    client, outer, site = hosts
    with site.entered():
        door = socket.create_server(("0.0.0.0", 0))
    assert knock(outer, door, patience=RECOVERY) == 0

    guide.run_next()
    outer_gateway = guide.start_next()
    outer_gateway.logged("listening url=amqps")
    guide.run_next()
    assert knock(client, door) == errno.ENETUNREACH
    assert knock(outer, door) == errno.EWOULDBLOCK
    guide.start_next().logged("an uplink is up")
    assert re.search(rf"ship-7 +{SITES}.2:.* up +ship-7.fleet.example", guide.run_next().output)

    clients = guide.start_next()
    answer_one(commands)
    assert clients.wait() == 0
    assert clients.output.splitlines() == ["accepted", "two anchors", "STATUS"], clients.log
    refused = guide.run_next()
    assert (refused.output, "amqp:unauthorized-access" in refused.log) == ("refused\n", True)
    assert not guide.blocks

    connection = vendor()
    assert_answered(connection, commands)
    accepted = send_across(connection, lambda: move(site))
    assert f"peer={SITES}.3:" in outer_gateway.log
    assert_answered(connection, commands)

    orders = commands.peer.receiver("/queue/orders", credit=500)
    while accepted:
        accepted.discard(orders.receive().body)


def knock(host, door, patience=1):
    """The error of a connection from `host` to a port at the site. A dropped one times out."""
    with host.entered(), socket.socket() as visitor:
        visitor.settimeout(patience)
        return visitor.connect_ex((f"{SITES}.2", door.getsockname()[1]))


def assert_answered(connection, commands):
    requester = Requester(connection)
    requester.ask(f"{SHIP}/commands")
    answer_one(commands)
    requester.assert_answered()


def answer_one(commands):
    answer_by_new_link(commands.peer, commands.receive())


def move(site):
    site.ip(f"address del {SITES}.2/24 dev eth0", f"address add {SITES}.3/24 dev eth0")


def send_across(connection, interruption):
    """Sends before, during and after `interruption`, and returns the bodies that were accepted."""
    numbers, deliveries = itertools.count(), {}

    def send(sender, count):
        for number in itertools.islice(numbers, count):
            deliveries[number] = last = sender.send(number)
        return last

    before = connection.sender(f"{SHIP}/orders")
    halfway = send(before, 100)
    send(before, 1000)
    assert before.outcome(halfway) == ACCEPTED
    interruption()
    began, unheard = time.monotonic(), send(before, 10)
    assert before.error().name == "amqp:link:detach-forced"
    # It is released if it was still waiting in the outer gateway, and otherwise in doubt.
    assert not unheard.remote_state or unheard.remote_state == RELEASED

    after = wait_for(lambda: try_to_attach(connection), "the site's return")
    assert after.outcome(send(after, 100)) == ACCEPTED
    print(f"the address worked again after {time.monotonic() - began:.1f} s")
    assert time.monotonic() - began < RECOVERY
    return {number for number, delivery in deliveries.items() if delivery.remote_state == ACCEPTED}


def try_to_attach(connection):
    try:
        return connection.sender(f"{SHIP}/orders")
    except AmqpError:
        return None
