"""HTTP requests that move on to another node when one is down."""

import errno
import ssl
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import aiohttp
import msgspec

from bcpfs_ledger.errors import InputError
from bcpfs_node.credentials import read_token
from bcpfs_node.schema.core import Problem

T = TypeVar("T")
Query = Mapping[str, str | int | None]

_MSGPACK = "application/msgpack"
NETWORK_ERRORS = (aiohttp.ClientError, OSError)


@dataclass(frozen=True)
class Endpoint:
    """One node's API. Tokens are each node's own."""

    operator: str
    url: str
    token: str | Path | None = field(default=None, repr=False)
    """A `Path` is the token's file, read for each request: so a client follows rotations."""
    ca_file: str | Path | None = None
    """The certificate to trust for an https URL, if the system's authorities did not issue it."""


class ApiError(Exception):
    """A node refused. `code` is stable: stale, unknown, invalid, unauthorized, unavailable, …"""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.detail)
        self.status, self.code = problem.status, problem.code

    @property
    def is_local(self) -> bool:
        """Whether another node might answer differently."""
        return self.status >= 500 or self.code in ("pruned", "not-hosted")


class UnreachableError(ConnectionError):
    """No node that could take the request answered."""

    is_absent = False
    """Whether nothing listens there at all."""


def unreachable(endpoint: Endpoint, error: BaseException) -> UnreachableError:
    cause = str(error) or "no answer in time"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        flaw = getattr(error.certificate_error, "verify_message", error.certificate_error)
        cause = f"it is running, but its TLS certificate is refused: {flaw}"
    failure = UnreachableError(f"cannot reach {endpoint.operator} at {endpoint.url}: {cause}")
    failure.is_absent = getattr(error, "errno", None) == errno.ECONNREFUSED
    return failure


def _trusting(ca_file: str | Path) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # The file may hold the node's own certificate, without the authority that issued it.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        context.load_verify_locations(ca_file)
    except OSError as error:
        raise InputError(f"{ca_file} is no PEM certificate: {error.strerror}") from None
    return context


async def _refuse_redirect(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """No node redirects, and reports must go nowhere else. A WebSocket has no switch for this."""
    response = await send(request)
    if 300 <= response.status < 400:
        response.close()
        cause = f"{request.url.origin()} answered with a redirect: give the node's own URL"
        raise ApiError(Problem(response.status, "http", "", cause))
    return response


class Transport:
    def __init__(self, endpoints: Sequence[Endpoint], timeout_s: float) -> None:
        self.endpoints, self.timeout_s = list(endpoints), timeout_s
        self.operator = endpoints[0].operator
        self._session: aiohttp.ClientSession | None = None
        self._tls = {
            endpoint: _trusting(endpoint.ca_file) for endpoint in endpoints if endpoint.ca_file
        }

    @property
    def session(self) -> aiohttp.ClientSession:
        if self._session is None:
            self._session = aiohttp.ClientSession(
                # Each region's socket and each stream holds a connection. The node bounds them.
                connector=aiohttp.TCPConnector(limit=0),
                cookie_jar=aiohttp.DummyCookieJar(),
                middlewares=[_refuse_redirect],
            )
        return self._session

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()
            self._session = None

    def candidates(self, *, own: bool) -> list[Endpoint]:
        """A node signs as its own operator, so a write must never go to another's."""
        return [one for one in self.endpoints if not own or one.operator == self.operator]

    def demote(self, endpoint: Endpoint) -> None:
        self.endpoints.remove(endpoint)
        self.endpoints.append(endpoint)

    def tls(self, endpoint: Endpoint) -> ssl.SSLContext | bool:
        return self._tls.get(endpoint, True)

    @staticmethod
    def headers(endpoint: Endpoint) -> dict[str, str]:
        token = read_token(endpoint.token) if isinstance(endpoint.token, Path) else endpoint.token
        return {"Authorization": f"Bearer {token}"} if token else {}

    @asynccontextmanager
    async def open(
        self,
        endpoint: Endpoint,
        method: str,
        path: str,
        *,
        body: object = None,
        query: Query | None = None,
        timeout: aiohttp.ClientTimeout,  # noqa: ASYNC109 - aiohttp's own, in several parts
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        async with self.session.request(
            method,
            endpoint.url.rstrip("/") + path,
            params={key: value for key, value in (query or {}).items() if value is not None},
            data=None if body is None else msgspec.msgpack.encode(body),
            headers={**self.headers(endpoint), "Accept": _MSGPACK, "Content-Type": _MSGPACK},
            timeout=timeout,
            ssl=self.tls(endpoint),
        ) as response:
            if response.status >= 300:
                raise api_error(response.status, await response.read())
            yield response

    async def request(
        self,
        method: str,
        path: str,
        answer: type[T],
        *,
        body: object = None,
        query: Query | None = None,
        own: bool | None = None,
    ) -> T:
        """Try each node in turn: any for a read, and only our own operator's for a write."""
        failures: list[Exception] = []
        is_read = method == "GET"
        timeout = aiohttp.ClientTimeout(self.timeout_s * (1 if is_read else 3), sock_connect=2)
        for endpoint in self.candidates(own=not is_read if own is None else own):
            try:
                async with self.open(
                    endpoint, method, path, body=body, query=query, timeout=timeout
                ) as response:
                    codec = msgspec.msgpack if response.content_type == _MSGPACK else msgspec.json
                    value: T = codec.decode(await response.read() or b"null", type=answer)
                    return value
            except (*NETWORK_ERRORS, msgspec.DecodeError) as error:
                failures.append(unreachable(endpoint, error))
            except ApiError as error:
                if not error.is_local:
                    raise
                failures.append(error)
            self.demote(endpoint)
        raise failures[0]


def api_error(status: int, body: bytes) -> ApiError:
    try:
        return ApiError(msgspec.json.decode(body, type=Problem))
    except msgspec.DecodeError:
        return ApiError(Problem(status, "http", "", f"the server answered with status {status}"))
