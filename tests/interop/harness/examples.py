"""Proton's example programs, run unchanged from where Debian installs them."""

import sys
from pathlib import Path

from .ports import HOST, free_port
from .process import Process, run

FOLDER = Path("/usr/share/proton/examples/python")


class ExampleBroker(Process):
    """Queues made on first use, dynamic sources, and an anonymous terminus."""

    def __init__(self):
        self.port = free_port()
        self.url = f"amqp://{HOST}:{self.port}"
        super().__init__(*example("broker.py", self.url))
        self.wait_for_port(self.port)


def example_server(url):
    """Answers each request at `url` in capitals, through the anonymous terminus."""
    return Process(*example("server.py", url))


def assert_example_client_is_answered(url):
    client = run(*example("client.py", url), "first", "second")
    assert client.output.splitlines() == ["first => FIRST", "second => SECOND"]


def example(name, url):
    return [sys.executable, "-u", FOLDER / name, "--address", url]
