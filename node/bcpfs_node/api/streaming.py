"""Server-sent events, read from the store block by block: a slow reader costs no memory."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import msgspec
from aiohttp import web

from bcpfs_node.api.problems import HttpError, problem_of
from bcpfs_node.api.routing import ApiCall
from bcpfs_node.chains.chain import Chain
from bcpfs_node.storage.store import Receipt

EVENT_STREAM = "text/event-stream"
STREAM_HEADERS = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
"""Without the second, nginx holds events back until its buffer is full."""
_KEEP_ALIVE_S = 5


def pruned(chain: Chain[Any], height: int) -> HttpError:
    return HttpError(410, "pruned", f"this node no longer holds block {height} of {chain.name}")


async def stream(
    call: ApiCall,
    chain: Chain[Any],
    from_height: int | None,
    items_of: Callable[[Receipt], Iterable[object]],
) -> web.StreamResponse:
    """Send each block's items, then its height as the id: `Last-Event-ID` resumes after it."""
    resumed = call.request.headers.get("Last-Event-ID", "")
    if resumed.isdecimal() and len(resumed) < 16:
        from_height = int(resumed) + 1
    height = from_height or chain.height + 1
    if height <= chain.height and chain.store.outcome(height) is None:
        raise pruned(chain, height)
    response = web.StreamResponse(headers={**STREAM_HEADERS, "From-Height": str(height)})
    response.content_type = EVENT_STREAM
    await response.prepare(call.request)
    with suppress(ConnectionError):
        while not chain.is_stopped:
            if height > chain.height:
                try:
                    await asyncio.wait_for(chain.wait_for(height), _KEEP_ALIVE_S)
                except TimeoutError:
                    await response.write(b": waiting\n\n")
                continue
            outcome = chain.store.outcome(height)
            if outcome is None:
                problem = msgspec.json.encode(problem_of(pruned(chain, height)))
                await response.write(b"event: problem\ndata: %b\n\n" % problem)
                break
            lines = [b"data: %b\n\n" % msgspec.json.encode(item) for item in items_of(outcome)]
            await response.write(b"".join(lines) + b"id: %d\n\n" % height)
            height += 1
            # A reader far behind must not keep the loop from its slots.
            await asyncio.sleep(0)
    return response
