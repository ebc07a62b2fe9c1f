"""Passing a request, an event stream or a WebSocket on to a worker, without reading into it."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import aiohttp
from aiohttp import WSMsgType, web
from yarl import URL

from bcpfs_ledger.encoding import encode
from bcpfs_node.api import bodies, codec
from bcpfs_node.api.auth import Caller
from bcpfs_node.api.problems import HttpError
from bcpfs_node.api.routing import ApiCall, Route
from bcpfs_node.api.streaming import STREAM_HEADERS
from bcpfs_node.folder.config import MAX_WORKERS, Limits
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.workers.admission import LinkedWorker

_ASKED = ("Accept", "Content-Type", "Idempotency-Key", "Last-Event-ID")
_ANSWERED = ("Content-Type", "From-Height", *STREAM_HEADERS)
_TIMEOUT = aiohttp.ClientTimeout(sock_connect=2)
# Connections are pooled by this object's identity.
_pinned = lru_cache(2 * MAX_WORKERS)(aiohttp.Fingerprint)

_Socket = web.WebSocketResponse | aiohttp.ClientWebSocketResponse[Any]


class Forwarder:
    """Each request holds one connection to its worker, so the API's limits bound those too."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._opened: aiohttp.ClientSession | None = None

    @property
    def _session(self) -> aiohttp.ClientSession:
        if self._opened is None:
            self._opened = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0),
                cookie_jar=aiohttp.DummyCookieJar(),
                timeout=_TIMEOUT,
            )
        return self._opened

    async def close(self) -> None:
        if self._opened is not None:
            await self._opened.close()

    async def forward(self, route: Route, call: ApiCall, to: LinkedWorker) -> web.StreamResponse:
        request, link, api = call.request, to.link, to.application.api
        base = URL.build(scheme="https", host=link.remote_host, port=api.port)
        headers = {key: request.headers[key] for key in _ASKED if key in request.headers}
        target: dict[str, Any] = {
            "url": URL(f"{base}{request.rel_url}", encoded=True),
            "headers": {**headers, "Authorization": f"Bearer {api.token}"},
            "ssl": _pinned(api.fingerprint),
        }
        body = await bodies.read_bytes(request, self._limits) if route.body else None
        response: web.StreamResponse = web.StreamResponse()
        try:
            async with link.while_open():
                if route.status == 101:
                    response = bodies.Socket(request, self._limits)
                    await self._join_sockets(call, response, target)
                    return response
                async with self._session.request(route.method, data=body, **target) as answer:
                    kept = {key: answer.headers[key] for key in _ANSWERED if key in answer.headers}
                    if not route.is_stream or not answer.ok:
                        body = await answer.read()
                        return web.Response(status=answer.status, body=body, headers=kept)
                    response.headers.update(kept)
                    await response.prepare(request)
                    async for chunk in answer.content.iter_any():
                        await response.write(chunk)
        except (aiohttp.ClientError, OSError) as error:
            if not response.prepared:
                raise UnavailableError(f"no answer from {link.other}: {error}") from None
        return response

    async def _join_sockets(
        self, call: ApiCall, client: web.WebSocketResponse, target: dict[str, Any]
    ) -> None:
        timeout = aiohttp.ClientWSTimeout(ws_close=0.1)
        async with self._session.ws_connect(max_msg_size=0, timeout=timeout, **target) as worker:
            await client.prepare(call.request)
            replies = asyncio.create_task(_pass_on(worker, client, client.send_bytes))

            async def send(frame: bytes) -> None:
                if refusal := _refusal(call.caller, frame):
                    await client.send_bytes(refusal)
                else:
                    await worker.send_bytes(frame)

            try:
                await _pass_on(client, worker, send)
            finally:
                replies.cancel()


def _refusal(caller: Caller, frame: bytes) -> bytes | None:
    """A frame is a request, and counts against its token in all regions together."""
    try:
        caller.rate_limit.spend()
    except HttpError as error:
        return encode(codec.refusal_of_frame(frame, error))
    return None


async def _pass_on(
    source: _Socket, target: _Socket, send: Callable[[bytes], Awaitable[None]]
) -> None:
    with suppress(ConnectionError):
        while (message := await source.receive()).type in (WSMsgType.BINARY, WSMsgType.TEXT):
            if message.type is WSMsgType.BINARY:
                await send(message.data)
            else:
                await target.send_str(message.data)
        if message.type is WSMsgType.CLOSE and message.data:
            await target.close(code=message.data, message=(message.extra or "").encode())
    await target.close(code=aiohttp.WSCloseCode.GOING_AWAY)
