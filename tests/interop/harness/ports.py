"""Free loopback ports."""

import socket

HOST = "127.0.0.1"

_reservations = []


def free_port():
    """A port that refuses connections until a server with SO_REUSEADDR listens on it.

    It stays bound, so that the kernel gives it to nobody else in the meantime.
    """
    reservation = socket.socket()
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind((HOST, 0))
    _reservations.append(reservation)
    return reservation.getsockname()[1]


def dead_url():
    return f"amqp://{HOST}:{free_port()}"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
