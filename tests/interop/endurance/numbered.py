"""The sender in numbered.c, and its ledger."""

import collections
import signal
from pathlib import Path

from harness.process import Process

SOURCE = Path(__file__).with_suffix(".c")

Attempt = collections.namedtuple("Attempt", "serial number outcome microseconds")


class NumberedSender(Process):
    """Sends to `address` on a link of its own, or with `by_to` through the anonymous terminus."""

    def __init__(self, program, port, address, rate, by_to=False, idle_ms=0):
        target, to = ("-", [address]) if by_to else (address, [])
        super().__init__(program, "send", port, target, rate, idle_ms, *to)
        self._counted = self._accepted = 0

    @property
    def accepted(self):
        """How many numbers have been accepted so far."""
        lines = self.output_from(self._counted).rpartition("\n")[0]
        self._counted += len(lines)
        self._accepted += lines.count("accepted")
        return self._accepted

    def finish(self):
        """Waits until every number that it began has been accepted, and returns the ledger."""
        self.signal(signal.SIGUSR1)
        assert self.wait() == 0
        rows = map(str.split, self.output.splitlines())
        return [Attempt(int(serial), int(number), end, int(took)) for serial, number, end, took in rows]
