"""Declaring routes. A handler's annotations are its contract: they validate and document it.

    @routes.add("POST", "/v1/regions/{region}/users", role="odu")
    async def register(call: Call, body: NewUsers) -> Users:
        '''The summary.'''

A parameter named `body` or `query` is decoded as its type. A handler returns a record, which is
sent as JSON or msgpack, or else a response of its own. One whose path names a `{region}` or a
`{chain}` runs in the process that hosts it, and has only `call.host`, unless it is `in_main`.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, get_type_hints

from aiohttp import web

from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_node.api.auth import Caller
from bcpfs_node.api.problems import HttpError
from bcpfs_node.chains.chain import Chain
from bcpfs_node.chains.grants import GrantService
from bcpfs_node.host import Host
from bcpfs_node.operator import Node

Role = Literal["public", "read", "odu", "admin"]
"""The least that a caller must be. Each role may do what those before it may."""

Handler = TypeVar("Handler", bound=Callable[..., Awaitable[Any]])


@dataclass(frozen=True, slots=True)
class ApiCall:
    host: Host
    request: web.Request
    caller: Caller
    routes: "tuple[Route, ...]"

    @property
    def node(self) -> Node:
        assert isinstance(self.host, Node), "this route must be marked in_main"
        return self.host

    def path(self, name: str) -> str:
        return self.request.match_info[name]

    @property
    def service(self) -> GrantService:
        """That of the path's `{region}`."""
        if (service := self.host.services.get(self.path("region"))) is None:
            raise self.unknown_region()
        return service

    def unknown_region(self) -> HttpError:
        name, served = self.path("region"), ", ".join(self.host.served) or "none"
        return HttpError(404, "not-hosted", f"unknown region {name!r}: this node serves {served}")

    @property
    def chain(self) -> Chain[Any]:
        """The path's `{chain}`."""
        name, chains = self.path("chain"), self.host.chains
        if name not in chains:
            hosted = ", ".join([*self.host.served, GLOBAL])
            raise HttpError(404, "not-hosted", f"unknown chain {name!r}: this node hosts {hosted}")
        return chains[name]


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    role: Role
    handler: Callable[..., Awaitable[Any]]
    body: Any
    query: Any
    answer: Any
    status: int
    media_type: str | None
    """Of a handler that makes its own response."""
    or_ric: bool = False
    """Whether a RIC's token may call it too."""
    chain_key: str | None = None
    """The part of the path that names the chain in whose process it runs."""

    @property
    def is_stream(self) -> bool:
        """Whether it holds its connection for as long as the client likes."""
        return self.status == 101 or self.media_type == "text/event-stream"


class Routes(list[Route]):
    def add(
        self,
        method: str,
        path: str,
        *,
        role: Role,
        status: int = 200,
        media_type: str | None = None,
        or_ric: bool = False,
        in_main: bool = False,
    ) -> Callable[[Handler], Handler]:
        def register(handler: Handler) -> Handler:
            hints = get_type_hints(handler, include_extras=True)
            types = (hints.get("body"), hints.get("query"), hints["return"])
            named = (key for key in ("region", "chain") if f"{{{key}}}" in path and not in_main)
            key = next(named, None)
            self.append(Route(method, path, role, handler, *types, status, media_type, or_ric, key))
            return handler

        return register
