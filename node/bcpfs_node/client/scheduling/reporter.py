"""A scheduler's calls on its node: each slot's report in order, and again while it is away."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable
from contextlib import aclosing, suppress
from dataclasses import dataclass
from time import monotonic
from typing import Protocol

from msgspec.structs import replace

from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client.scheduling.core import EndedSlot, SchedulerCore
from bcpfs_node.client.scheduling.record import SlotRecord
from bcpfs_node.client.transport import ApiError, UnreachableError
from bcpfs_node.schema.core import Region, User

FAILURES = (ApiError, UnreachableError, VerificationError, InputError)
"""All that a call on a node can raise. An `InputError` is a token's file that cannot be read."""
MAX_WAITING = 64
"""Reports that are not yet sent. Past it the oldest is dropped, and its slot is never paid."""
_RETRY_S = 0.1
_LONGEST_HASH_BYTES = 128 << 10
"""More CSI than this is hashed in a thread, since the loop may have TTIs to decide."""


class NodeCalls(Protocol):
    """The part of `Client` that a scheduler uses."""

    genesis: Genesis
    operator: str

    async def connect(self, region: str) -> None: ...

    async def region(self, region: str) -> Region: ...

    async def users(self, region: str) -> list[User]: ...

    async def report_service(self, region: str, report: ServiceReport) -> tuple[Weights, int]: ...

    def follow_weights(
        self, region: str, *, from_height: int | None = None
    ) -> AsyncGenerator[tuple[Weights, int], None]: ...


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
    skipped: tuple[EndedSlot, ...] = ()
    """Earlier slots whose reports it has replaced. It takes their counts along."""


WeightsOrError = tuple[Weights, int] | Exception


def _is_dear(record: SlotRecord) -> bool:
    # `hashlib` keeps the interpreter's lock over small inputs, so a thread would gain nothing.
    return record.rates_bps.nbytes > _LONGEST_HASH_BYTES and record.rates_bps[0].nbytes >= 2048


def is_passing(error: Exception) -> bool:
    if isinstance(error, ApiError):
        return error.status >= 500 or error.status == 429
    return isinstance(error, UnreachableError)


def code_of(error: Exception) -> str:
    if isinstance(error, ApiError):
        return error.code
    return {UnreachableError: "unreachable", DroppedError: "dropped"}.get(type(error), "unverified")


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
        on_answer: Callable[[Outgoing, WeightsOrError], Awaitable[None]],
    ) -> None:
        self._client, self._region, self._core = client, region, core
        self._window, self._retry_for_s, self._on_answer = window, retry_for_s, on_answer
        self._waiting: deque[Outgoing] = deque()
        self._flying: deque[tuple[Outgoing, asyncio.Task[WeightsOrError]]] = deque()
        self._has_news, self._has_answered = asyncio.Event(), asyncio.Event()
        self._is_away = False
        """The last report was given up, so the next gets one try."""
        self._running = asyncio.create_task(self._run())
        self._running.add_done_callback(lambda _: self._has_answered.set())

    def add(self, outgoing: Outgoing) -> Outgoing | None:
        """Returns the report that was dropped to make room, if any.

        One that must wait, and has nothing to bill, gives way to the next. Otherwise an outage
        would leave more than the chain lets in at once, and the O-DU would stay behind for long.
        """
        self._check()
        self._has_news.set()
        waiting, is_held_up = self._waiting, len(self._flying) >= self._window > 1
        if is_held_up and waiting and waiting[-1].ended.record is None and not waiting[-1].is_idle:
            dropped, waiting[-1] = waiting[-1], outgoing
            outgoing.skipped = (*dropped.skipped[-MAX_WAITING:], dropped.ended)
            return dropped
        waiting.append(outgoing)
        return waiting.popleft() if len(waiting) > MAX_WAITING else None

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
        for ended in outgoing.skipped:
            self._core.skip(ended)
        report = self._core.report(self._waiting.popleft().ended)
        outgoing.report = replace(report, is_last=True) if outgoing.is_last else report
        outgoing.sent_s = monotonic()
        self._flying.append((outgoing, self._launch(outgoing)))

    def _launch(self, outgoing: Outgoing) -> asyncio.Task[WeightsOrError]:
        task = asyncio.create_task(self._exchange(outgoing))
        task.add_done_callback(lambda _: self._has_news.set())
        return task

    async def _exchange(self, outgoing: Outgoing) -> WeightsOrError:
        assert outgoing.report is not None
        try:
            return await self._client.report_service(self._region, outgoing.report)
        except FAILURES as error:
            return error.with_traceback(None)

    async def _settle_oldest(self) -> None:
        outgoing, task = self._flying[0]
        answer = task.result()
        may_pass = isinstance(answer, Exception) and is_passing(answer)
        if may_pass:
            outgoing.failing_since_s = outgoing.failing_since_s or monotonic()
            if not self._is_away and monotonic() < outgoing.failing_since_s + self._retry_for_s:
                await asyncio.sleep(_RETRY_S)
                self._send_again()
                return
        self._is_away = may_pass
        await self._on_answer(outgoing, answer)
        self._flying.popleft()
        self._has_answered.set()

    def _send_again(self) -> None:
        for place, (outgoing, task) in enumerate(list(self._flying)):
            if task.done() and isinstance(error := task.result(), Exception) and is_passing(error):
                self._flying[place] = (outgoing, self._launch(outgoing))

    async def stop(self) -> None:
        tasks = [self._running, *(task for _, task in self._flying)]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


class Rounds:
    """Lockstep: the weights that end each round of reports, so that timing changes no choice.

    An O-DU sends its report for a slot only once weights have counted everybody's slot before. So
    the first weights that count everybody's slot n count nobody's n + 1, and are the same for all.
    """

    def __init__(self, client: NodeCalls, region: str, patience_s: float) -> None:
        self._client, self._region, self._patience_s = client, region, patience_s
        self.operators: Iterable[str] = ()
        """Those with spectrum."""
        self._silent: set[str] = set()
        self._ends: deque[tuple[int, tuple[Weights, int]]] = deque(maxlen=2 * MAX_WAITING)
        """By slot. Past the bound the oldest is dropped, which no slot could use any more."""

    def _missing(self, slot: int, weights: Weights) -> set[str]:
        self._silent = {name for name in self._silent if weights.slots.get(name, 0) < slot - 1}
        return {name for name in self.operators if weights.slots.get(name, 0) < slot} - self._silent

    async def end(self, slot: int, found: tuple[Weights, int]) -> tuple[Weights, int]:
        """Wait out the round, from weights that are no later than its end."""
        if self._missing(slot, found[0]):
            stream = self._client.follow_weights(self._region, from_height=found[1] + 1)
            with suppress(TimeoutError, *FAILURES):
                async with asyncio.timeout(self._patience_s), aclosing(stream):
                    while self._missing(slot, found[0]):
                        found = await anext(stream)
            self._silent |= self._missing(slot, found[0])
        self._ends.append((slot, found))
        return found

    def at(self, slot: int) -> tuple[Weights, int] | None:
        """The end of the last round up to `slot`. Earlier ones are forgotten."""
        while len(self._ends) > 1 and self._ends[1][0] <= slot:
            self._ends.popleft()
        return self._ends[0][1] if self._ends and self._ends[0][0] <= slot else None
