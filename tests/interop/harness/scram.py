"""SASL with SCRAM, by the scramp library, since Debian builds Proton without it."""

from proton import Data, Described, symbol, ulong

MECHANISM = "SCRAM-SHA-256"
HEADER = b"AMQP\x03\x01\x00\x00"
INIT, CHALLENGE, RESPONSE = 0x41, 0x42, 0x43


class Exchange:
    """Logs in on a blocking socket. `heard` is what the server sent, and `succeeded` its verdict."""

    def __init__(self, stream, user, password):
        # Imported late, so that every other test runs on Debian's packages alone.
        from scramp import ScramClient

        self._stream, self.heard = stream, bytearray()
        client = ScramClient([MECHANISM], user, password)
        stream.sendall(HEADER)
        assert self._read(len(HEADER)) == HEADER
        self._receive()

        self._send(INIT, symbol(MECHANISM), client.get_client_first().encode())
        challenge = self._receive()
        assert challenge.descriptor == CHALLENGE
        client.set_server_first(bytes(challenge.value[0]).decode())
        self._send(RESPONSE, client.get_client_final().encode())

        code, *proof = self._receive().value
        self.succeeded = code == 0
        if self.succeeded:
            client.set_server_final(bytes(proof[0]).decode())

    def _send(self, descriptor, *fields):
        data = Data()
        data.put_object(Described(ulong(descriptor), list(fields)))
        body = data.encode()
        self._stream.sendall((8 + len(body)).to_bytes(4) + b"\x02\x01\x00\x00" + body)

    def _receive(self):
        size = int.from_bytes(self._read(8)[:4])
        data = Data()
        data.decode(self._read(size - 8))
        return data.get_object()

    def _read(self, count):
        start = len(self.heard)
        while missing := start + count - len(self.heard):
            chunk = self._stream.recv(missing)
            assert chunk, "the server hung up during SASL"
            self.heard += chunk
        return bytes(self.heard[start:])
