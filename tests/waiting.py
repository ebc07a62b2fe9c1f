"""Waiting on a condition, which tests do in place of sleeping."""

import asyncio
import inspect


async def until(find, timeout_s=60, *, every_s=0.02):
    """Calls `find` until it gives something true, and returns that. It may be asynchronous."""
    async with asyncio.timeout(timeout_s):
        while True:
            found = find()
            if found := await found if inspect.isawaitable(found) else found:
                return found
            await asyncio.sleep(every_s)


def block_until(find, timeout_s=60, *, every_s=0.05):
    """`until`, for a test with no event loop. `find` may block, or run a loop of its own."""
    return asyncio.run(until(lambda: asyncio.to_thread(find), timeout_s, every_s=every_s))
