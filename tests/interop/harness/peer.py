"""One AMQP connection on Proton's engine, as either the client or the server."""

import contextlib
import itertools
import socket
import time
import uuid
from urllib.parse import urlsplit

from proton import SSL, Collector, Condition, Connection, Endpoint, Event, Transport

from . import scram
from .links import AmqpError, Receiver, Sender
from .waiting import DEADLINE, endpoints, forget, wait_for, watch

CHUNK = 1 << 18


def connect(url, **options):
    """Opens a connection, or raises why the peer would not. See `dial` for the options."""
    return dial(url, **options).opened()


def dial(url, *, user=None, password=None, mechanism=None, tls=None, frame_size=None, **fields):
    """Starts a connection. `fields` are set on Proton's `Connection`: container, hostname, ...

    The mechanism defaults to PLAIN with a user, else ANONYMOUS. "" skips SASL.
    """
    target = urlsplit(url)
    transport = Transport()
    if mechanism not in ("", scram.MECHANISM):
        transport.sasl().allowed_mechs(mechanism or ("PLAIN" if user else "ANONYMOUS"))
        transport.sasl().allow_insecure_mechs = True
    if tls:
        SSL(transport, tls).peer_hostname = target.hostname
    if frame_size:
        transport.max_frame_size = frame_size
    stream = socket.create_connection((target.hostname, target.port), DEADLINE)
    fields = {"hostname": target.hostname} | fields
    if mechanism == scram.MECHANISM:
        return _after_scram(scram.Exchange(stream, user, password), Peer(stream, transport, fields))
    return Peer(stream, transport, fields | ({"user": user, "password": password} if user else {}))


def _after_scram(exchange, peer):
    peer.heard += exchange.heard
    if not exchange.succeeded:
        # As Proton reports the failure of its own mechanisms.
        peer.transport.condition = Condition("amqp:unauthorized-access", "Authentication failed")
        peer.drop()
    return peer


class Peer:
    """`engine` is Proton's own connection. `heard` is every byte that came from the socket."""

    def __init__(self, stream, transport, fields):
        self.socket, self.transport = stream, transport
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.heard = bytearray()
        self.on_attach = lambda link: None
        self.engine, self._events = Connection(), Collector()
        # The bytes that each session takes at once. With a frame size, they make its window.
        self.capacity = 0
        self._session = None
        self._names = itertools.count()
        for name, value in ({"container": str(uuid.uuid4())} | fields).items():
            setattr(self.engine, name, value)
        self.engine.collect(self._events)
        transport.bind(self.engine)
        self.engine.open()
        watch(self)

    def sender(self, address=None, **options):
        return self.start_sender(address, **options).attached()

    def receiver(self, address=None, **options):
        """With no address, the source is dynamic."""
        return self.start_receiver(address, **options).attached()

    def start_sender(self, address=None, *, name=None, session=None, setup=None):
        """Sends an attach, and waits for nothing. `setup` may change Proton's link first."""
        link = Sender(self, (session or self.session).sender(name or f"link-{next(self._names)}"))
        link.engine.target.address = address
        return _open(link, setup)

    def start_receiver(self, address=None, *, name=None, session=None, setup=None, credit=10):
        link = Receiver(self, (session or self.session).receiver(name or f"link-{next(self._names)}"))
        link.engine.source.address = address
        link.engine.source.dynamic = address is None
        link.keep_credit(credit)
        return _open(link, setup)

    @property
    def session(self):
        if not self._session or self._session.state & Endpoint.REMOTE_CLOSED:
            self._session = self.new_session()
        return self._session

    def new_session(self):
        return self._begin(self.engine.session())

    def _begin(self, session):
        if session.state & Endpoint.LOCAL_UNINIT:
            session.incoming_capacity = self.capacity
            session.open()
        return session

    @property
    def has_ended(self):
        return self not in endpoints or bool(self.engine.state & Endpoint.REMOTE_CLOSED)

    @property
    def condition(self):
        return self.engine.remote_condition or self.transport.condition

    def opened(self):
        wait_for(lambda: self.engine.state & Endpoint.REMOTE_ACTIVE or self.has_ended, "the peer's open")
        if self.has_ended:
            raise self.error()
        return self

    def error(self):
        """Waits for the connection to end, and returns the cause."""
        wait_for(lambda: self.has_ended, "the end of the connection")
        return AmqpError(self.condition)

    def close(self):
        self.engine.close()
        return self.error()

    def drop(self):
        """Closes the socket without a word, as a crash would."""
        forget(self)

    def flush(self):
        self.transport.tick(time.monotonic())
        self._dispatch()
        with contextlib.suppress(BlockingIOError):
            while (pending := self.transport.pending()) > 0:
                try:
                    self.transport.pop(self.socket.send(self.transport.peek(min(pending, CHUNK))))
                except ConnectionError:
                    self.transport.close_head()
        if self.transport.closed:
            self.drop()

    def on_ready(self):
        capacity = self.transport.capacity()
        try:
            data = self.socket.recv(capacity) if capacity > 0 else b""
        except ConnectionError:
            data = b""
        if data:
            self.heard += data
            self.transport.push(data)
            self._dispatch()
        elif capacity:
            self.transport.close_tail()
            self.flush()
            self.drop()

    def _dispatch(self):
        while event := self._events.peek():
            if event.type == Event.DELIVERY and event.link.is_receiver:
                event.link.owner.read()
            elif event.type == Event.SESSION_REMOTE_OPEN:
                self._begin(event.session)
            elif event.type == Event.LINK_REMOTE_OPEN and event.link.state & Endpoint.LOCAL_UNINIT:
                self.on_attach((Sender if event.link.is_sender else Receiver)(self, event.link))
            elif event.type in (Event.LINK_REMOTE_CLOSE, Event.LINK_REMOTE_DETACH):
                closed = event.link.owner.closed_by_peer = event.type == Event.LINK_REMOTE_CLOSE
                (event.link.close if closed else event.link.detach)()
            elif event.type in (Event.SESSION_REMOTE_CLOSE, Event.CONNECTION_REMOTE_CLOSE):
                event.context.close()
            self._events.pop()


def _open(link, setup):
    if setup:
        setup(link.engine)
    link.engine.open()
    return link
