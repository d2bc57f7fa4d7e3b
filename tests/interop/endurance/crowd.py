"""Clients that misbehave, many at once. They write frames by hand, since Proton would keep the rules."""

import asyncio
import contextlib
import re
import socket
import time
from dataclasses import dataclass

from harness.ports import HOST
from harness.waiting import DEADLINE
from proton import Data, Described, uint, ulong

OPEN, BEGIN, ATTACH, FLOW, TRANSFER, SOURCE, TARGET = 0x10, 0x11, 0x12, 0x13, 0x14, 0x28, 0x29
WINDOW = uint(1 << 30)
# Leaves 127.0.0.1 to the client that behaves.
ORIGIN = "127.0.0.2"
LIMIT = re.compile(rb"limits\.(\w+)\)|amqp:link:(message-size-exceeded)")


@dataclass
class Fate:
    """The limit that a client was told about, else how it ended; and how long that took."""

    cause: str
    seconds: float


def gather(gateway, size, behave):
    """Runs `size` clients at once. Each stays connected until all have met their `Fate`."""
    address = HOST, gateway.port

    async def one(sockets):
        stream = sockets.enter_context(socket.create_connection(address, DEADLINE, (ORIGIN, 0)))
        stream.setblocking(False)
        started = time.monotonic()
        try:
            cause = await behave(Rogue(stream, gateway))
        except ConnectionError:
            cause = "hung up"
        return Fate(cause, time.monotonic() - started)

    async def everyone():
        with contextlib.ExitStack() as sockets:
            return await asyncio.wait_for(asyncio.gather(*(one(sockets) for _ in range(size))), 2 * DEADLINE)

    return asyncio.run(everyone())


class Rogue:
    def __init__(self, stream, gateway):
        self.stream, self.gateway = stream, gateway

    async def write(self, *chunks):
        await asyncio.get_running_loop().sock_sendall(self.stream, b"".join(chunks))

    async def open(self):
        await self.write(b"AMQP\x00\x01\x00\x00", frame(OPEN, "rogue"), begin(0))

    async def refusal(self):
        """Reads until the gateway names a limit or hangs up."""
        heard = b""
        while chunk := await asyncio.get_running_loop().sock_recv(self.stream, 1 << 16):
            heard = heard[-100:] + chunk
            if named := LIMIT.search(heard):
                return named[named.lastindex].decode()
        return "hung up"

    async def refusal_unread(self):
        """Reading would end a stall, so this waits for the link's end in the audit trail."""
        peer = f'"{ORIGIN}:{self.stream.getsockname()[1]}"'.encode()
        while True:
            for record in self.gateway.audit_file.read_bytes().splitlines():
                if peer in record and b"link_closed" in record and (named := LIMIT.search(record)):
                    return named[1].decode()
            await asyncio.sleep(0.2)

    async def refusal_of(self, chunks):
        """Writes until it is refused."""

        async def write_all():
            with contextlib.suppress(ConnectionError):
                for chunk in chunks:
                    await self.write(chunk)
                    await asyncio.sleep(0)

        writing = asyncio.create_task(write_all())
        try:
            return await self.refusal()
        finally:
            writing.cancel()


def begin(channel):
    return frame(BEGIN, None, uint(0), WINDOW, WINDOW, channel=channel)


def attach_sender(address, handle=0):
    ends = described(SOURCE), described(TARGET, address)
    return frame(ATTACH, f"link-{handle}", uint(handle), False, None, None, *ends, None, None, uint(0))


def attach_receiver(address, handle=0):
    """With no address, the source is dynamic."""
    ends = described(SOURCE, address, None, None, None, address is None), described(TARGET)
    return frame(ATTACH, f"link-{handle}", uint(handle), True, None, None, *ends)


def credit(amount):
    return frame(FLOW, None, WINDOW, uint(0), WINDOW, uint(0), uint(0), uint(amount))


def unfinished_transfer(payload):
    return frame(TRANSFER, uint(0), uint(0), b"tag", uint(0), False, True, payload=payload)


def endless_annotations():
    """The start of a message whose annotations claim a gigabyte."""
    return encode(Described(ulong(0x72), None))[:-1] + b"\xd1" + (1 << 30).to_bytes(4) + (2).to_bytes(4)


def frame(code, *fields, channel=0, payload=b""):
    body = encode(described(code, *fields)) + payload
    return (8 + len(body)).to_bytes(4) + b"\x02\x00" + channel.to_bytes(2) + body


def described(code, *fields):
    return Described(ulong(code), list(fields))


def encode(value):
    data = Data()
    data.put_object(value)
    return data.encode()
