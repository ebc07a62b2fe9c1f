"""Work that any node can do and one is enough for: the first does it, the rest stand by."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from bcpfs_contracts.common.events import RefusedError
from bcpfs_node.chains.chain import Chain
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.timing.clock import Clock

log = logging.getLogger(__name__)

BACKUP_MS = 750
"""How long each node waits for the one before it."""
_AFTER_GRANTS_S = 0.005
_POLL_S = 0.1
_RETRY_S = 0.25


class FailoverTask:
    """`due` names the work that is waiting, if any; `turn` is our place in line, if we have one."""

    def __init__(
        self,
        what: str,
        clock: Clock,
        due: Callable[[], object | None],
        turn: Callable[[], int | None],
        act: Callable[[], Awaitable[object]],
    ) -> None:
        self._what, self._clock, self._due, self._turn, self._act = what, clock, due, turn, act
        self._poked = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    def poke(self) -> None:
        self._poked.set()

    async def stop(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _run(self) -> None:
        while True:
            is_ours = False
            while (work := self._due()) is not None:
                # Whoever has just done one piece goes straight on to the next.
                is_ours = (is_ours or await self._wait_turn(work)) and await self._attempt(work)
            self._poked.clear()
            await self._poked.wait()

    async def _wait_turn(self, work: object) -> bool:
        """False if the work was done meanwhile."""
        since_ms = self._clock.now_ms()
        # The block that brought the work has grants to deliver first.
        await asyncio.sleep(_AFTER_GRANTS_S)
        while self._due() == work:
            turn = self._turn()
            if turn is None:
                since_ms = self._clock.now_ms()
            elif self._clock.now_ms() - since_ms >= turn * BACKUP_MS:
                return True
            await asyncio.sleep(_POLL_S)
        return False

    async def _attempt(self, work: object) -> bool:
        try:
            await self._act()
        except (RefusedError, UnavailableError) as error:
            is_lost_race = isinstance(error, RefusedError) and error.cause == "stale"
            log.log(logging.DEBUG if is_lost_race else logging.WARNING, "%s: %s", self._what, error)
        except Exception:
            log.exception("%s failed", self._what)
        else:
            if self._due() != work:
                return True
        if self._due() == work:
            await asyncio.sleep(_RETRY_S)
        return False


def is_current(chain: Chain[Any]) -> bool:
    """Whether this node sees the chain as it is now, and so can send it something."""
    return chain.replica.leader is not None and chain.replica.blocks_behind <= 2
