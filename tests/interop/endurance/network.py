"""A network namespace that has only loopback, and silent cuts inside it."""

import contextlib
import uuid

from harness.process import run

# Its name is in a private /run, so it needs no root and goes when its last process does.
ENTER = """mount -t tmpfs tmpfs /run && ip netns add "$0" && ip -netns "$0" link set lo up &&
    exec ip netns exec "$0" "$@" """


def new_namespace():
    """Returns a name, and the words that run a command in a new namespace of that name."""
    name = f"onramp-test-{uuid.uuid4()}"
    return name, ["unshare", "--map-root-user", "--mount", "--net", "sh", "-c", ENTER, name]


@contextlib.contextmanager
def cut(namespace, *matches):
    """Drops the TCP packets that match, such as "sport 5672". Neither end is told."""
    nft = ["ip", "netns", "exec", namespace, "nft"]
    rules = "".join(f"tcp {match} drop;" for match in matches)
    run(*nft, f"table inet cut {{ chain input {{ type filter hook input priority 0; {rules} }}; }}")
    yield
    run(*nft, "delete table inet cut")
