"""The API's description of itself."""

import asyncio
from functools import cache

import msgspec
from aiohttp import web

from bcpfs_node.api.routing import ApiCall, Route, Routes

routes = Routes()


@cache
def _encoded(served: tuple[Route, ...]) -> bytes:
    from bcpfs_node.api.openapi import document

    return msgspec.json.encode(document(served)) + b"\n"


@routes.add("GET", "/openapi.json", role="public", media_type="application/json")
async def openapi(call: ApiCall) -> web.Response:
    """This API in OpenAPI 3.1."""
    # Making it takes longer than a slot.
    is_made = _encoded.cache_info().currsize
    body = _encoded(call.routes) if is_made else await asyncio.to_thread(_encoded, call.routes)
    return web.Response(body=body, content_type="application/json")
