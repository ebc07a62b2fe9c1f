"""The slot clock's waiting: exact, and cut short by a stop."""

import asyncio
import time
from collections.abc import Callable, Collection
from typing import Any

_TIMER_STEP_S = 0.001  # An event loop's timers are no finer.


class Pacer:
    def __init__(self, is_idle: Callable[[], bool]) -> None:
        """`is_idle` says that no answer is awaited, so that blocking the loop delays nothing."""
        self._is_idle = is_idle
        self._sleepers: set[asyncio.Future[None]] = set()
        self.stopped_s: float | None = None

    def stop(self) -> None:
        self.stopped_s = self.stopped_s or time.monotonic()
        for sleeper in self._sleepers:
            _wake(sleeper)

    async def until(self, when_s: float) -> None:
        """Return at `when_s` and never before, unless stopped."""
        while self.stopped_s is None and (left_s := when_s - time.monotonic()) > 0:
            if left_s < 2 * _TIMER_STEP_S and self._is_idle():
                time.sleep(left_s)  # noqa: ASYNC251 - a timer would be up to a millisecond late
            else:
                await self._sleep(max(left_s - 1.5 * _TIMER_STEP_S, _TIMER_STEP_S))

    async def until_done(self, tasks: Collection[asyncio.Task[Any]], when_s: float) -> None:
        """Return when the tasks are done or at `when_s`. They get a turn even if that is past."""
        await asyncio.sleep(0)
        while (left_s := when_s - time.monotonic()) > 0:
            waiting = [task for task in tasks if not task.done()]
            if not waiting or (self.stopped_s and time.monotonic() > self.stopped_s + 1):
                return
            await asyncio.wait(waiting, timeout=min(max(left_s, _TIMER_STEP_S), 0.5))

    async def _sleep(self, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        sleeper: asyncio.Future[None] = loop.create_future()
        timer = loop.call_later(seconds, _wake, sleeper)
        self._sleepers.add(sleeper)
        try:
            await sleeper
        finally:
            timer.cancel()
            self._sleepers.discard(sleeper)


def _wake(sleeper: asyncio.Future[None]) -> None:
    if not sleeper.done():
        sleeper.set_result(None)
