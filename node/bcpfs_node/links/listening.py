"""Opening a listening socket, with a clear error if it cannot be had."""

import asyncio
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ssl import SSLContext

from bcpfs_ledger.errors import InputError
from bcpfs_node.folder.config import split_address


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
