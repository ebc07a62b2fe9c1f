"""The HTTP server: every module of `routes`, behind one set of checks."""

import asyncio
import importlib
import pkgutil
from collections.abc import Awaitable, Callable

from aiohttp import web
from aiohttp.typedefs import Handler

from node.api import codec, routes
from node.api.auth import Tokens
from node.api.problems import not_found, problem_of
from node.api.routing import Call, Route
from node.listening import listen
from node.operator import Node


def all_routes() -> list[Route]:
    modules = (f"{routes.__name__}.{found.name}" for found in pkgutil.iter_modules(routes.__path__))
    return [route for module in modules for route in importlib.import_module(module).routes]


@web.middleware
async def _as_problems(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPNotFound:
        return codec.problem_answer(problem_of(not_found(f"no route {request.path!r}")))
    except Exception as error:
        response = codec.problem_answer(problem_of(error))
        if isinstance(error, web.HTTPMethodNotAllowed):
            response.headers["Allow"] = error.headers["Allow"]
        return response


class ApiServer:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._tokens = Tokens(node.folder)
        app = web.Application(middlewares=[_as_problems], client_max_size=codec.MAX_BODY_BYTES)
        for route in all_routes():
            app.router.add_route(route.method, route.path, self._handler(route))
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        self._server: asyncio.Server | None = None

    def _handler(self, route: Route) -> Callable[[web.Request], Awaitable[web.StreamResponse]]:
        async def handle(request: web.Request) -> web.StreamResponse:
            self._tokens.require(request.headers.get("Authorization"), route.role)
            inputs = {}
            if route.query is not None:
                inputs["query"] = codec.read_query(request, route.query)
            if route.body is not None:
                inputs["body"] = await codec.read_body(request, route.body)
            value = await route.handler(Call(self._node, request), **inputs)
            if isinstance(value, web.StreamResponse):
                return value
            return codec.answer(request, value, route.status)

        return handle

    async def start(self) -> None:
        await self._runner.setup()
        assert self._runner.server is not None
        self._server = await listen("the API", self._node.config.api.listen, self._runner.server)

    async def stop(self) -> None:
        if self._server is not None:
            self._server.close()
        await self._runner.cleanup()
