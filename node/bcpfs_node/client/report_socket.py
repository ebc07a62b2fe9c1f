"""An O-DU's persistent WebSocket to its node. Several slots can be in flight on it."""

import asyncio
import itertools
from http import HTTPStatus
from typing import Any

import aiohttp
import msgspec
from msgspec.structs import replace

from bcpfs_node.client.transport import NETWORK_ERRORS, ApiError, Endpoint, Transport, unreachable
from bcpfs_node.schema.core import Problem, SocketReply, SocketRequest

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(SocketReply).decode
_CONNECT_S = 2
_HEARTBEAT_S = 5


class ReportSocket:
    def __init__(self, endpoint: Endpoint, socket: aiohttp.ClientWebSocketResponse[Any]) -> None:
        self.endpoint, self._socket = endpoint, socket
        self._numbers = itertools.count(1)
        self._waiting: dict[int, asyncio.Future[SocketReply]] = {}
        self._reading = asyncio.create_task(self._read())

    @classmethod
    async def connect(cls, transport: Transport, path: str) -> "ReportSocket":
        failures = []
        for endpoint in transport.candidates(own=True):
            try:
                async with asyncio.timeout(_CONNECT_S):
                    socket = await transport.session.ws_connect(
                        endpoint.url.rstrip("/") + path,
                        headers=transport.headers(endpoint),
                        ssl=transport.tls(endpoint),
                        heartbeat=_HEARTBEAT_S,
                        timeout=aiohttp.ClientWSTimeout(ws_close=0.2),
                    )
                return cls(endpoint, socket)
            except aiohttp.WSServerHandshakeError as error:
                # The handshake drops the body that names the cause. A plain request gets it.
                if error.status != HTTPStatus.BAD_REQUEST:
                    await transport.request("GET", path, object, own=True)
                cause = f"no WebSocket to {endpoint.url}: a proxy must pass on the Upgrade header"
                raise ApiError(Problem(error.status, "http", "", cause)) from None
            except NETWORK_ERRORS as error:
                failures.append(unreachable(endpoint, error))
        raise failures[0]

    @property
    def is_open(self) -> bool:
        return not self._reading.done()

    async def _read(self) -> None:
        try:
            async for message in self._socket:
                if message.type is not aiohttp.WSMsgType.BINARY:
                    break
                reply = _decode(message.data)
                if (future := self._waiting.get(reply.id)) and not future.done():
                    future.set_result(reply)
        except msgspec.DecodeError:
            pass
        finally:
            for future in self._waiting.values():
                self._fail(future, "the connection closed")
        await self._socket.close()

    def _fail(self, future: asyncio.Future[SocketReply], cause: str) -> None:
        if not future.done():
            future.set_exception(unreachable(self.endpoint, ConnectionError(cause)))

    async def exchange(self, request: SocketRequest, timeout_s: float) -> SocketReply:
        """The request's id is filled in here. Requests leave in the order of the calls."""
        loop, number = asyncio.get_running_loop(), next(self._numbers)
        future: asyncio.Future[SocketReply] = loop.create_future()
        self._waiting[number] = future
        timer = loop.call_later(timeout_s, self._fail, future, "no answer in time")
        try:
            try:
                await self._socket.send_bytes(_encode(replace(request, id=number)))
            except NETWORK_ERRORS as error:
                self._fail(future, str(error))
            reply = await future
        finally:
            timer.cancel()
            del self._waiting[number]
        if reply.problem is not None:
            raise ApiError(reply.problem)
        return reply

    async def close(self) -> None:
        await self._socket.close()
        self._reading.cancel()
        await asyncio.wait([self._reading])
