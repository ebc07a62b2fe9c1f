"""Sending each slot's report in order, and again while the node is away."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from time import monotonic

from msgspec.structs import replace

from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_node.client.scheduling.core import EndedSlot, SchedulerCore
from bcpfs_node.client.scheduling.record import SlotRecord
from bcpfs_node.client.scheduling.settings import FAILURES, NodeCalls
from bcpfs_node.client.transport import ApiError, UnreachableError

MAX_WAITING = 64
"""Reports that are not yet sent. Past it the oldest is dropped, and its slot is never paid."""
_RETRY_S = 0.1
_LONGEST_HASH_BYTES = 128 << 10
"""More CSI than this is hashed in a thread, since the loop may have TTIs to decide."""


class DroppedError(Exception):
    """A report was given up."""


@dataclass(frozen=True, slots=True)
class ReportOutcome:
    """What became of one slot's report. Times are by `time.monotonic`."""

    slot: int
    is_pooled: bool
    sent_s: float | None
    verified_s: float | None
    height: int | None
    error: Exception | None


@dataclass(slots=True)
class Outgoing:
    ended: EndedSlot
    is_idle: bool = False
    """The scheduler's own, for no slot of the radio."""
    is_last: bool = False
    report: ServiceReport | None = None
    sent_s: float | None = None
    failing_since_s: float | None = None


Answer = tuple[Weights, int] | Exception


def _is_dear(record: SlotRecord) -> bool:
    # `hashlib` keeps the interpreter's lock over small inputs, so a thread would gain nothing.
    return record.rates_bps.nbytes > _LONGEST_HASH_BYTES and record.rates_bps[0].nbytes >= 2048


def _is_passing(error: Exception) -> bool:
    if isinstance(error, ApiError):
        return error.status >= 500 or error.status == 429
    return isinstance(error, UnreachableError)


class Reporter:
    """Up to `window` reports are in flight, and `on_answer` hears of each in the order of slots."""

    def __init__(
        self,
        client: NodeCalls,
        region: str,
        core: SchedulerCore,
        *,
        window: int,
        retry_for_s: float,
        on_answer: Callable[[Outgoing, Answer], Awaitable[None]],
    ) -> None:
        self._client, self._region, self._core = client, region, core
        self._window, self._retry_for_s, self._on_answer = window, retry_for_s, on_answer
        self._waiting: deque[Outgoing] = deque()
        self._flying: deque[tuple[Outgoing, asyncio.Task[Answer]]] = deque()
        self._has_news, self._has_answered = asyncio.Event(), asyncio.Event()
        self._is_away = False
        """The last report was given up, so the next gets one try."""
        self._running = asyncio.create_task(self._run())
        self._running.add_done_callback(lambda _: self._has_answered.set())

    def add(self, outgoing: Outgoing) -> Outgoing | None:
        """Returns the report that was dropped to make room, if any."""
        self._check()
        self._waiting.append(outgoing)
        self._has_news.set()
        return self._waiting.popleft() if len(self._waiting) > MAX_WAITING else None

    def _check(self) -> None:
        if self._running.done():
            self._running.result()

    @property
    def unanswered(self) -> list[Outgoing]:
        return [*(outgoing for outgoing, _ in self._flying), *self._waiting]

    async def answered(self, slot: int) -> None:
        """Returns once every report up to `slot` has had its `on_answer`."""
        while (left := self.unanswered) and left[0].ended.number <= slot:
            self._check()
            self._has_answered.clear()
            await self._has_answered.wait()
        self._check()

    async def _run(self) -> None:
        while True:
            self._has_news.clear()
            if self._flying and self._flying[0][1].done():
                await self._settle_oldest()
            elif self._waiting and len(self._flying) < self._window:
                await self._send_next()
            else:
                await self._has_news.wait()

    async def _send_next(self) -> None:
        outgoing = self._waiting[0]
        record = outgoing.ended.record
        if record is not None and _is_dear(record):
            await asyncio.to_thread(lambda: record.tree)
            if self._waiting[0] is not outgoing:
                return
        report = self._core.report(self._waiting.popleft().ended)
        outgoing.report = replace(report, is_last=True) if outgoing.is_last else report
        outgoing.sent_s = monotonic()
        self._flying.append((outgoing, self._launch(outgoing)))

    def _launch(self, outgoing: Outgoing) -> asyncio.Task[Answer]:
        task = asyncio.create_task(self._exchange(outgoing))
        task.add_done_callback(lambda _: self._has_news.set())
        return task

    async def _exchange(self, outgoing: Outgoing) -> Answer:
        assert outgoing.report is not None
        try:
            return await self._client.report_service(self._region, outgoing.report)
        except FAILURES as error:
            return error.with_traceback(None)

    async def _settle_oldest(self) -> None:
        outgoing, task = self._flying[0]
        answer = task.result()
        is_passing = isinstance(answer, Exception) and _is_passing(answer)
        if is_passing:
            outgoing.failing_since_s = outgoing.failing_since_s or monotonic()
            if not self._is_away and monotonic() < outgoing.failing_since_s + self._retry_for_s:
                await asyncio.sleep(_RETRY_S)
                self._send_again()
                return
        self._is_away = is_passing
        await self._on_answer(outgoing, answer)
        self._flying.popleft()
        self._has_answered.set()

    def _send_again(self) -> None:
        for place, (outgoing, task) in enumerate(list(self._flying)):
            if task.done() and isinstance(error := task.result(), Exception) and _is_passing(error):
                self._flying[place] = (outgoing, self._launch(outgoing))

    async def stop(self) -> None:
        tasks = [self._running, *(task for _, task in self._flying)]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
