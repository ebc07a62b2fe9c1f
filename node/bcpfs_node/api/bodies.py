"""Taking in bodies and WebSocket messages, with a bound on all that has arrived only in part.

A node holds `_BODIES_HELD` times `body_bytes` of those, and half as much for one token. A small one
is never refused, so an O-DU's reports pass whatever else its token is used for.
"""

import asyncio
from typing import Any

from aiohttp import WSCloseCode, web

from bcpfs_node.api.auth import Caller
from bcpfs_node.api.problems import HttpError
from bcpfs_node.folder.config import Limits

_BODIES_HELD = 16
_SMALL_BYTES = 64 << 10


class Receiver(web.RequestHandler):
    """One connection to the API."""

    def __init__(self, server: web.Server, limits: Limits) -> None:
        loop = asyncio.get_running_loop()
        settings: dict[str, Any] = {"access_log": None, "auto_decompress": False}
        super().__init__(server, loop=loop, read_bufsize=_SMALL_BYTES, **settings)
        self._server, self._limits = server, limits
        self.caller: Caller | None = None
        """Of its latest request."""
        self.unfinished_bytes = 0
        self.socket: Socket | None = None
        self._closing: asyncio.Task[bool] | None = None

    def hold(self, size_bytes: int) -> None:
        """So much of a body has come, and there is to be more. Raises if there is no room."""
        self.unfinished_bytes = size_bytes
        if size_bytes <= _SMALL_BYTES:
            return
        everyone = [one for one in self._server.connections if isinstance(one, Receiver)]
        own = [one for one in everyone if one.caller is self.caller]
        most_bytes = _BODIES_HELD * self._limits.body_bytes
        for whose, held, limit in (("token", own, most_bytes // 2), ("node", everyone, most_bytes)):
            if sum(one.unfinished_bytes for one in held) > limit:
                self.unfinished_bytes = 0
                cause = f"this {whose}'s unfinished bodies come to over {limit} bytes"
                raise HttpError(429, "too-many-bodies", cause)

    def data_received(self, data: bytes) -> None:
        # aiohttp shows nothing of a WebSocket message until it is whole.
        if self.socket is not None and self._closing is None:
            try:
                self.hold(self.unfinished_bytes + len(data))
            except HttpError as error:
                closed = self.socket.close(
                    code=WSCloseCode.TRY_AGAIN_LATER, message=str(error).encode()
                )
                self._closing = asyncio.create_task(closed)
        if self._closing is None:
            super().data_received(data)


class Socket(web.WebSocketResponse):
    """A client that goes silent is pinged, and dropped if it does not answer."""

    def __init__(self, request: web.Request, limits: Limits) -> None:
        super().__init__(
            max_msg_size=limits.body_bytes,
            compress=False,
            timeout=0.1,
            heartbeat=2 * limits.client_timeout_s,
        )
        self._request = request
        if isinstance(request.protocol, Receiver):
            request.protocol.socket = self

    async def receive(self, timeout: float | None = None) -> Any:  # noqa: ASYNC109
        message = await super().receive(timeout)
        _hold(self._request, 0)
        return message


def _hold(request: web.Request, size_bytes: int) -> None:
    # A worker's only client is its node, which has counted already.
    if isinstance(request.protocol, Receiver):
        request.protocol.hold(size_bytes)


def _require_small(size_bytes: int, limits: Limits) -> None:
    if size_bytes > limits.body_bytes:
        raise HttpError(413, "too-large", f"the body is too large: over {limits.body_bytes} bytes")


async def read_bytes(request: web.Request, limits: Limits) -> bytes:
    _require_small(request.content_length or 0, limits)
    if request.headers.get("Content-Encoding", "identity").lower() != "identity":
        raise HttpError(415, "unsupported-encoding", "send the body with no Content-Encoding")
    content, data = request.content, bytearray()
    try:
        async with asyncio.timeout(None if content.is_eof() else limits.client_timeout_s):
            while chunk := await content.readany():
                data += chunk
                _require_small(len(data), limits)
                _hold(request, 0 if content.is_eof() else len(data))
        return bytes(data)
    except TimeoutError:
        cause = f"the body did not arrive in {limits.client_timeout_s:g} s"
        raise HttpError(408, "timeout", cause) from None
    except (web.RequestPayloadError, ConnectionError):
        raise HttpError(400, "malformed", "the body is cut short or badly encoded") from None
    finally:
        _hold(request, 0)
        data.clear()  # A refusal's traceback would keep it.
