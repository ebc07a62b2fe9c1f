"""Holding a request open until the global chain shows that it has taken effect."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_node.chains.chain import Chain

PATIENCE_S = 4.0


async def until(chain: Chain[GlobalState], holds: Callable[[GlobalState], object]) -> None:
    """Gives up quietly after a few seconds: the caller reports whatever it then finds."""
    with suppress(TimeoutError):
        async with asyncio.timeout(PATIENCE_S):
            while not holds(chain.state) and not chain.is_stopped:
                await chain.wait_for(chain.height + 1)
