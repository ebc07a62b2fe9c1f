"""Finding free loopback ports, and keeping them until the nodes listen."""

import random
import socket
from collections.abc import Iterable

from ledger.errors import InputError


class Ports:
    """Holds each port bound but not listening: a node can listen on it, and nobody can pick it."""

    def __init__(self) -> None:
        self._held: list[socket.socket] = []

    def take(self, candidates: Iterable[int] | None = None) -> int:
        # Below the range that the kernel hands to outgoing connections.
        for port in random.sample(range(20_000, 32_000), 200) if candidates is None else candidates:
            held = socket.socket()
            try:
                held.bind(("127.0.0.1", port))
            except OSError:
                held.close()
                continue
            held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._held.append(held)
            return port
        raise InputError("no free port on 127.0.0.1")

    def release(self) -> None:
        while self._held:
            self._held.pop().close()
