"""Running a route's handler for a caller that has passed the checks, and refusing one."""

import asyncio
import importlib
import pkgutil
from contextlib import suppress

from aiohttp import web

from bcpfs_node.api import codec, routes
from bcpfs_node.api.problems import not_found, problem_of
from bcpfs_node.api.routing import ApiCall, Route
from bcpfs_node.folder.config import Limits

_PENALTY_S = 0.1


def all_routes() -> list[Route]:
    modules = (f"{routes.__name__}.{found.name}" for found in pkgutil.iter_modules(routes.__path__))
    return [route for module in modules for route in importlib.import_module(module).routes]


async def answer(route: Route, call: ApiCall, limits: Limits) -> web.StreamResponse:
    inputs = {}
    if route.query is not None:
        inputs["query"] = codec.read_query(call.request, route.query)
    if route.body is not None:
        inputs["body"] = await codec.read_body(call.request, route.body, limits)
    value = await route.handler(call, **inputs)
    if isinstance(value, web.StreamResponse):
        return value
    return codec.answer(call.request, value, route.status)


async def refuse(request: web.Request, error: Exception) -> web.StreamResponse:
    if isinstance(error, web.HTTPNotFound):
        error = not_found(f"no route {request.path!r}")
    problem = problem_of(error)
    response = codec.problem_answer(problem)
    if isinstance(error, web.HTTPMethodNotAllowed):
        response.headers["Allow"] = error.headers["Allow"]
    if problem.code in ("timeout", "too-large", "too-many-bodies"):
        response.force_close()
    if problem.code == "rate-limited":
        # Refusing costs as much as serving. So answer now, but let the next request wait.
        with suppress(ConnectionError):
            await response.prepare(request)
            await response.write_eof()
            await asyncio.sleep(_PENALTY_S)
    return response
