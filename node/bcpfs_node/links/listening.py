"""Listening sockets: a clear error if one cannot be had, and a bound on unproved callers."""

import asyncio
import os
import socket
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from ssl import SSLContext

from bcpfs_ledger.errors import InputError
from bcpfs_node.folder.config import split_address
from bcpfs_node.links.wire import Wire

MAX_HANDSHAKES = 64


@contextmanager
def _explained(what: str, address: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise InputError(f"cannot listen for {what} on {address}: that is no host name") from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
        raise InputError(f"cannot listen for {what} on {address}: {cause.lower()}") from None


async def listen(
    what: str, address: str, factory: Callable[[], asyncio.Protocol], tls: SSLContext | None = None
) -> asyncio.Server:
    """Port 0 is any that is free."""
    loop = asyncio.get_running_loop()
    with _explained(what, address):
        if address.endswith(":0"):
            # One socket, or each of a name's addresses would get another port.
            return await loop.create_server(factory, sock=listening_socket(what, address), ssl=tls)
        return await loop.create_server(factory, *split_address(address), ssl=tls)


def port_of(server: asyncio.Server) -> int:
    return int(server.sockets[0].getsockname()[1])


def listening_socket(what: str, address: str) -> socket.socket:
    """For a caller that accepts connections itself. A name stands for its IPv4 address."""
    host, port = split_address(address, lowest_port=0)
    with _explained(what, address):
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        found = socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0][4]
        listener = socket.create_server(
            found, family=family, backlog=512, dualstack_ipv6=host == "::"
        )
    listener.setblocking(False)
    return listener


class Handshakes:
    """The connections whose callers have yet to prove who they are, each in its `accept`."""

    def __init__(self, accept: Callable[[Wire], Coroutine[None, None, None]]) -> None:
        self._accept = accept
        self._tasks: dict[Wire, asyncio.Task[None]] = {}

    def new_wire(self) -> Wire:
        return Wire(self._begin)

    def _begin(self, wire: Wire) -> None:
        if len(self._tasks) >= MAX_HANDSHAKES:
            # The oldest goes, so that idle strangers cannot keep a member or a worker out.
            self._end(next(iter(self._tasks)))
        self._tasks[wire] = asyncio.create_task(self._accept(wire))
        self._tasks[wire].add_done_callback(lambda _: self._tasks.pop(wire, None))

    def _end(self, wire: Wire) -> asyncio.Task[None]:
        task = self._tasks.pop(wire)
        if task.cancel():
            wire.close()
        return task

    def cancel(self) -> list[asyncio.Task[None]]:
        return [self._end(wire) for wire in list(self._tasks)]
