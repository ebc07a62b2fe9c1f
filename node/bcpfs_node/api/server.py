"""The HTTP server: every module of `routes`, behind one set of checks."""

import asyncio
import socket
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler

from bcpfs_node.api import answering
from bcpfs_node.api.auth import Callers
from bcpfs_node.api.bodies import Receiver
from bcpfs_node.api.connections import Connections
from bcpfs_node.api.routing import ApiCall, Route
from bcpfs_node.api.workers.forwarding import Forwarder
from bcpfs_node.folder.certificate import ServerCertificate
from bcpfs_node.folder.config import Limits
from bcpfs_node.links.listening import listening_socket
from bcpfs_node.operator import Node

_MAINTENANCE_S = 1.0


class ApiServer:
    def __init__(self, node: Node, limits: Limits | None = None) -> None:
        self._node, self._limits = node, limits or node.config.limits
        folder, self._routes = node.folder, tuple(answering.all_routes())
        self._callers = Callers(folder.tokens, self._limits)
        if node.config.api.tls:
            node.certificate = ServerCertificate(folder.certificate_file, folder.tls_key_file)
        tls = node.certificate.context if node.certificate else None
        self._connections = Connections(self._limits, self._new_handler, tls)
        self._forwarder = Forwarder(self._limits)
        self._listener: socket.socket | None = None
        self._tasks: list[asyncio.Task[None]] = []

        @web.middleware
        async def unrouted(request: web.Request, handler: Handler) -> web.StreamResponse:
            if request.match_info.http_exception is None:
                return await handler(request)
            return await self._serve(None, request)

        app = web.Application(middlewares=[unrouted])
        for route in self._routes:
            app.router.add_route(route.method, route.path, partial(self._serve, route))
        self._runner = web.AppRunner(app, shutdown_timeout=0.1)

    def _new_handler(self) -> Receiver:
        assert self._runner.server is not None
        return Receiver(self._runner.server, self._limits)

    async def _serve(self, route: Route | None, request: web.Request) -> web.StreamResponse:
        credentials = request.headers.get("Authorization")
        caller = self._callers.identify(credentials, request.remote)
        connection = self._connections.begin(request, caller)
        try:
            caller.rate_limit.spend()
            if route is None:
                raise request.match_info.http_exception or web.HTTPNotFound()
            caller.require(route.role, credentials, or_ric=route.or_ric)
            if route.is_stream:
                self._connections.begin_stream(connection, caller)
            call = ApiCall(self._node, request, caller, self._routes)
            if route.chain_key and (to := self._node.regions.worker_of(call.path(route.chain_key))):
                return await self._forwarder.forward(route, call, to)
            return await answering.answer(route, call, self._limits)
        except Exception as error:
            return await answering.refuse(request, error)
        finally:
            self._connections.end(connection)

    async def start(self) -> None:
        self._callers.reload()
        await self._runner.setup()
        self._listener = listening_socket("the API", self._node.config.api.listen)
        self._tasks = [
            asyncio.create_task(self._connections.accept_from(self._listener)),
            asyncio.create_task(self._maintain()),
        ]

    async def _maintain(self) -> None:
        while True:
            await asyncio.sleep(_MAINTENANCE_S)
            self._callers.reload()
            self._connections.sweep()
            if self._node.certificate is not None:
                self._node.certificate.maintain()

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self._listener is not None:
            self._listener.close()
        await self._runner.cleanup()
        self._connections.close()
        await self._forwarder.close()
