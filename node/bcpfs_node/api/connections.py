"""The API's connections: how many there may be, and dropping those that stall.

A request only sets a few fields here. All deadlines are checked together, by `sweep`.
"""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

import msgspec
from aiohttp import web

from bcpfs_node.api.auth import Caller
from bcpfs_node.api.bodies import Receiver
from bcpfs_node.api.problems import HttpError, problem_of
from bcpfs_node.folder.config import Limits

log = logging.getLogger(__name__)

_ACCEPT_RETRY_S = 0.5


@dataclass(slots=True)
class Connection:
    due_s: float | None
    """When the next request must have come. None while one is being served."""
    opening: asyncio.Task[None] | None = None
    is_stream: bool = False
    unsent_bytes: int = 0
    unsent_since_s: float = 0


class Connections:
    def __init__(
        self,
        limits: Limits,
        new_handler: Callable[[], Receiver],
        tls: ssl.SSLContext | None,
    ) -> None:
        self._limits, self._new_handler, self._tls = limits, new_handler, tls
        self._open: dict[Receiver, Connection] = {}
        self._refusal = _refusal(limits)

    async def accept_from(self, listener: socket.socket) -> None:
        """Our own loop, since asyncio's servers do not show a connection until TLS is set up."""
        loop = asyncio.get_running_loop()
        while True:
            try:
                accepted, _ = await loop.sock_accept(listener)
            except ConnectionError:
                continue
            except OSError as error:
                log.warning("cannot accept a connection: %s", error)
                await asyncio.sleep(_ACCEPT_RETRY_S)
                continue
            if self._make_room():
                handler = self._new_handler()
                connection = Connection(monotonic() + self._limits.client_timeout_s)
                connection.opening = asyncio.create_task(
                    self._set_up(accepted, handler, connection)
                )
                self._open[handler] = connection
            else:
                self._refuse(accepted)
            await asyncio.sleep(0)

    async def _set_up(
        self, accepted: socket.socket, handler: Receiver, connection: Connection
    ) -> None:
        loop = asyncio.get_running_loop()
        try:
            if hasattr(socket, "TCP_USER_TIMEOUT"):
                # Or an event stream to a host that has vanished would last a quarter of an hour.
                timeout_ms = int(3000 * self._limits.client_timeout_s)
                accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, timeout_ms)
            await loop.connect_accepted_socket(lambda: handler, accepted, ssl=self._tls)
        except OSError as error:
            log.debug("no TLS session: %s", error)
        finally:
            connection.opening = None

    def _refuse(self, accepted: socket.socket) -> None:
        with accepted, suppress(OSError):
            accepted.setblocking(False)
            if self._tls is None:
                accepted.send(self._refusal)
                accepted.shutdown(socket.SHUT_WR)
                # Closing over an unread request would reset the connection, answer and all.
                accepted.recv(1 << 16)

    def _make_room(self) -> bool:
        """The oldest that has shown no token gives way, so strangers cannot keep an O-DU out."""
        if len(self._open) >= self._limits.connections:
            self._forget_closed()
        if len(self._open) < self._limits.connections:
            return True
        for handler in self._open:
            if handler.caller is None or handler.caller.role is None:
                self._drop(handler)
                return True
        return False

    def begin(self, request: web.Request, caller: Caller) -> Connection:
        handler = request.protocol
        assert isinstance(handler, Receiver)
        # One that has just been dropped may still have had a request waiting.
        connection = self._open.get(handler) or Connection(None)
        connection.due_s, handler.caller, handler.socket = None, caller, None
        return connection

    def begin_stream(self, connection: Connection, caller: Caller) -> None:
        self._forget_closed()
        held = sum(c.is_stream and handler.caller is caller for handler, c in self._open.items())
        if held >= self._limits.streams:
            cause = f"over the limit of {self._limits.streams} open streams for one token"
            raise HttpError(429, "too-many-streams", f"{cause}: raise streams under [limits]")
        connection.is_stream = True

    def end(self, connection: Connection) -> None:
        connection.due_s, connection.is_stream = monotonic() + self._limits.idle_timeout_s, False

    def sweep(self) -> None:
        self._forget_closed()
        now_s = monotonic()
        for handler, connection in list(self._open.items()):
            unsent_bytes = handler.transport.get_write_buffer_size() if handler.transport else 0
            if not unsent_bytes or unsent_bytes != connection.unsent_bytes:
                connection.unsent_bytes, connection.unsent_since_s = unsent_bytes, now_s
            is_late = connection.due_s is not None and now_s > connection.due_s
            is_stuck = now_s - connection.unsent_since_s > self._limits.client_timeout_s
            is_revoked = handler.caller is not None and handler.caller.is_revoked
            if is_late or is_stuck or (is_revoked and connection.is_stream):
                self._drop(handler)

    def _forget_closed(self) -> None:
        for handler in [h for h, c in self._open.items() if not (h.transport or c.opening)]:
            del self._open[handler]

    def _drop(self, handler: Receiver) -> None:
        if opening := self._open.pop(handler).opening:
            opening.cancel()
        if handler.transport is not None:
            handler.transport.abort()

    def close(self) -> None:
        for handler in list(self._open):
            self._drop(handler)


def _refusal(limits: Limits) -> bytes:
    cause = f"over the limit of {limits.connections} connections"
    body = msgspec.json.encode(problem_of(HttpError(503, "too-many-connections", cause)))
    return (
        b"HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/problem+json\r\n"
        b"Retry-After: 1\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
    )
