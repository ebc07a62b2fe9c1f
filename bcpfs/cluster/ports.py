"""Finding free loopback ports, and keeping them until the nodes listen."""

import random
import socket
from collections.abc import Iterable

from bcpfs_ledger.errors import InputError


class Ports:
    """Reserves each TCP port by holding the UDP port of its number, which every `Ports` heeds.

    Holding the TCP port itself would, by any rules but Linux's, keep the node from binding it.
    """

    def __init__(self) -> None:
        self._held: list[socket.socket] = []

    def take(self, candidates: Iterable[int] | None = None) -> int:
        # Below the range that the kernel hands to outgoing connections.
        for port in random.sample(range(20_000, 32_000), 200) if candidates is None else candidates:
            held = socket.socket(type=socket.SOCK_DGRAM)
            with socket.socket() as trial:
                try:
                    held.bind(("127.0.0.1", port))
                    trial.bind(("127.0.0.1", port))
                except OSError:
                    held.close()
                    continue
            self._held.append(held)
            return port
        raise InputError("no free port on 127.0.0.1")

    def release(self) -> None:
        while self._held:
            self._held.pop().close()
