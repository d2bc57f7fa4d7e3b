"""Sends numbered messages to RabbitMQ through faults, and prints how ledger and queue compare.

test_faults.py runs this in a network namespace, with the fields of `Trial` as JSON.
"""

import collections
import contextlib
import json
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from harness.gateway import Gateway
from harness.links import ACCEPTED
from harness.process import run
from harness.rabbitmq import RabbitMq
from harness.waiting import wait_for
from proton import Message

from .network import cut
from .numbered import NumberedSender

# Named for how messages are routed to them.
QUEUES = ["link", "to"]
# A silent cut is found in twice this time.
LIMITS = {"idle_timeout": "2s", "relay_wait": "2s"}
# Reading a long queue, or recovering one.
PATIENCE = 1800


@dataclass
class Trial:
    onramp: str
    numbered: str
    folder: str
    namespace: str
    messages: int
    rate: int
    rounds: int

    def run(self, keep):
        self.keep, started = keep, time.monotonic()
        self.rabbitmq = keep(RabbitMq(Path(self.folder), durable_queues=QUEUES))
        self.start_gateway(port=None)
        self.senders = {queue: self.start_sender(queue) for queue in QUEUES}
        faults = [self.kill_gateway, self.cut_upstream, self.cut_outcomes, self.cut_clients, self.kill_broker]
        faults *= self.rounds
        for done, fault in enumerate(faults, 1):
            self.wait_for_share(done / (len(faults) + 1))
            print(f"{time.monotonic() - started:.0f} s: {self.accepted()}, {fault.__name__}", file=sys.stderr)
            fault()
        self.wait_for_share(1)
        ledgers = {queue: sender.finish() for queue, sender in self.senders.items()}
        assert "panicked" not in self.gateway.log
        queues = {queue: compare(ledger, self.read(queue)) for queue, ledger in ledgers.items()}
        return {"faults": len(faults), "seconds": round(time.monotonic() - started), "queues": queues}

    def start_gateway(self, port):
        routes = {"plant": f"{self.rabbitmq.url_with_login}//amq/queue/"}
        self.gateway = self.keep(Gateway(self.onramp, Path(self.folder), routes, port=port, limits=LIMITS))

    def start_sender(self, queue):
        address, rate = f"/(plant)/{queue}", self.rate // len(QUEUES)
        options = {"by_to": queue == "to", "idle_ms": 6000}
        return self.keep(NumberedSender(self.numbered, self.gateway.port, address, rate, **options))

    def accepted(self):
        return [sender.accepted for sender in self.senders.values()]

    def wait_for_share(self, share):
        """Also waits until each sender is getting messages through again."""
        before = self.accepted()

        def is_reached():
            now = self.accepted()
            flowing = all(count > earlier + 100 for count, earlier in zip(now, before, strict=True))
            return flowing and sum(now) >= share * self.messages

        wait_for(is_reached, f"{share:.0%} of the messages", PATIENCE)

    def kill_gateway(self):
        self.gateway.kill()
        assert "panicked" not in self.gateway.log
        self.start_gateway(self.gateway.port)

    def kill_broker(self):
        self.rabbitmq.node.kill()
        self.rabbitmq.start(PATIENCE)

    def cut_upstream(self):
        self.cut_until_gone("onramp_upstream_connections", self.rabbitmq.port, "sport", "dport")

    def cut_outcomes(self):
        """One way only: messages still reach the queue, and their outcomes are lost."""
        self.cut_until_gone("onramp_upstream_connections", self.rabbitmq.port, "sport")

    def cut_clients(self):
        self.cut_until_gone("onramp_connections", self.gateway.port, "sport", "dport")

    def cut_until_gone(self, gauge, port, *ends):
        with cut(self.namespace, *(f"{end} {port}" for end in ends)):
            wait_for(lambda: time.sleep(0.1) or self.gateway.metric(gauge) == 0, f"{gauge} to fall to 0")

    def read(self, queue):
        """The attempts that are in the queue, read with no gateway between."""
        address, client = f"/amq/queue/{queue}", self.rabbitmq.connect()
        assert client.sender(address).deliver(Message(body="the end")) == ACCEPTED
        client.close()
        reader = run(self.numbered, "read", self.rabbitmq.port, address, seconds=PATIENCE)
        return [tuple(map(int, line.split())) for line in reader.output.splitlines()]


def compare(ledger, queue):
    """Attempts are compared, not numbers, so that a resent copy cannot hide a false outcome."""
    attempts = collections.defaultdict(set)
    for attempt in ledger:
        attempts[attempt.outcome].add((attempt.serial, attempt.number))
    stored = set(queue)
    return {
        "outcomes": {outcome: len(each) for outcome, each in sorted(attempts.items())},
        "in the queue": len(queue),
        "wrong": {
            "accepted but missing": len(attempts["accepted"] - stored),
            "refused but stored": len((attempts["released"] | attempts["rejected"]) & stored),
            "never sent": len(stored.difference(*attempts.values())),
            "stored twice": len(queue) - len(stored),
            "numbers skipped": max(each.number for each in ledger) + 1 - len(attempts["accepted"]),
        },
    }


if __name__ == "__main__":
    # Each process prints its log as it ends.
    with contextlib.redirect_stdout(sys.stderr), contextlib.ExitStack() as processes:
        result = Trial(**json.loads(sys.argv[1])).run(processes.enter_context)
    print(json.dumps(result))
