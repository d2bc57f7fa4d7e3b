"""Keeps a Python client to the one loopback port that it was given, whatever its defaults are."""

import json
import os
import sys
from urllib.parse import urlsplit

HOSTS = ("localhost", "127.0.0.1", "::1")


def play(scenario):
    """Calls `scenario(url, ca, *rest)` with the program's arguments, and prints what it returns."""
    url = urlsplit(sys.argv[1])

    def guard(event, arguments):
        if event == "socket.getaddrinfo":
            assert arguments[0] in HOSTS, f"a lookup of {arguments[0]}"
        elif event == "socket.connect":
            assert arguments[1][:2] in [(host, url.port) for host in HOSTS], f"a dial to {arguments[1]}"

    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
    sys.addaudithook(guard)
    print(json.dumps(scenario(url, *sys.argv[2:])))
