"""The API's description of itself."""

import asyncio
from functools import cache

import msgspec
from aiohttp import web

from node.api.routing import Call, Routes

routes = Routes()


@cache
def _encoded() -> bytes:
    from node.api.openapi import document
    from node.api.server import all_routes  # which imports this module

    return msgspec.json.encode(document(all_routes())) + b"\n"


@routes.add("GET", "/openapi.json", role="public", media_type="application/json")
async def openapi(call: Call) -> web.Response:
    """This API in OpenAPI 3.1."""
    # Making it takes longer than a slot.
    is_made = _encoded.cache_info().currsize
    body = _encoded() if is_made else await asyncio.to_thread(_encoded)
    return web.Response(body=body, content_type="application/json")
