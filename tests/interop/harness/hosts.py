"""Hosts made of network namespaces. They have no names, and end with the last of their processes."""

import contextlib
import ctypes
import os

from .process import run

CLONE_NEWNET = 0x40000000

_libc = ctypes.CDLL(None, use_errno=True)


class Host(contextlib.ExitStack):
    """It has only loopback, until it is wired to another."""

    def __init__(self):
        super().__init__()
        with _returning():
            _check(_libc.unshare(CLONE_NEWNET))
            self._namespace = _current()
        self.callback(os.close, self._namespace)
        self.ip("link set lo up")

    @contextlib.contextmanager
    def entered(self):
        """Sockets and processes that are made in the block are on this host, and stay there."""
        with _returning():
            _check(_libc.setns(self._namespace, CLONE_NEWNET))
            yield

    def ip(self, *commands):
        with self.entered():
            run("ip", "-batch", "-", stdin="\n".join(commands))

    def wire(self, device, address, other, other_address):
        """Joins two hosts by a cable, whose far end is `eth0`."""
        far = f"/proc/{os.getpid()}/fd/{other._namespace}"
        self.ip(f"link add {device} type veth peer name eth0 netns {far}")
        self.ip(f"address add {address} dev {device}", f"link set {device} up")
        other.ip(f"address add {other_address} dev eth0", "link set eth0 up")


@contextlib.contextmanager
def _returning():
    before = _current()
    try:
        yield
    finally:
        _check(_libc.setns(before, CLONE_NEWNET))
        os.close(before)


def _current():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


def _check(result):
    if result:
        raise OSError(ctypes.get_errno(), "network namespaces need root")
