"""One region's slots in the paper's mode, live: report, wait, then serve or fall back.

Between a slot's start and its last grant this process only sends and verifies. Drawing the next
channel, the baseline and all counting happen afterwards, which changes no result: a grant is
served on the channel at the moment that was noted for it.
"""

import asyncio
import functools
import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

import numpy as np

from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client import ApiError, Client, UnreachableError
from bcpfs_node.client.scheduling.grants import GrantCore, Owed
from bcpfs_node.schema.core import PackedCsi
from bcpfs_radio.engine.air import Air
from bcpfs_radio.engine.odus import PaperOdus
from bcpfs_radio.live.grants_file import GrantsWriter
from bcpfs_radio.live.pacing import Pacer
from bcpfs_radio.live.region import ChannelRegion
from bcpfs_radio.live.results import Observer, Outcome, RunCounters
from bcpfs_radio.model.channel import Ints

_MAX_IN_FLIGHT = 64
"""Beyond this many unanswered reports, a slot is not reported."""
_REDIAL_S = 0.1
_SHUT_OUT = (401, 429)
_CONFIRM_S = 5
_HOPELESS_S = 1.0
"""A slot that the radio itself reaches this long after its end is not reported."""
_RETRY_S = 0.2
_DRAIN_S = 3.0
_OVERTAKEN = ("stale", "conflict")
"""Refusals which say that the chain has gone on, to later slots or to another mode."""


class SkippedError(Exception):
    """The report was not sent, or its answer not waited for."""


class _Link:
    """One O-DU's calls on its node: reports out, verified grants back."""

    def __init__(self, client: Client, region: str, core: GrantCore) -> None:
        self.client, self.region, self.operator = client, region, client.operator
        self.in_flight = 0
        self._core = core
        self._redial_s = 0.0
        self._obstacle: Exception | None = None

    async def connect(self) -> None:
        """A node that is down is dialled again with the reports; one that refuses us raises."""
        try:
            await self.client.connect(self.region)
        except UnreachableError:
            pass
        except ApiError as error:
            if error.status < 500:
                raise

    async def report(self, outcome: Outcome, csi: PackedCsi, with_throughput: bool) -> Ints | None:
        """Fill in the outcome's grant or error. Returns the chain's averages, if asked for."""
        now_s = monotonic()
        if now_s < self._redial_s:
            outcome.error = self._obstacle
            return None
        if self.in_flight >= _MAX_IN_FLIGHT:
            outcome.error = SkippedError(f"{_MAX_IN_FLIGHT} earlier reports are still unanswered")
            return None
        owed, averages = self._core.owed(), None
        delivered, counts = owed
        outcome.sent_s = now_s
        self.in_flight += 1
        try:
            if with_throughput:
                grant, averages = await self.client.report_with_throughput(
                    self.region, csi, slot=outcome.slot, delivered=delivered, counts=counts
                )
            else:
                grant = await self.client.report(
                    self.region, csi, slot=outcome.slot, delivered=delivered, counts=counts
                )
        except (ApiError, UnreachableError, VerificationError, InputError) as error:
            outcome.error = error.with_traceback(None)
            if isinstance(error, UnreachableError) or getattr(error, "status", 0) in _SHUT_OUT:
                self._redial_s, self._obstacle = monotonic() + _REDIAL_S, error
            return None
        finally:
            self.in_flight -= 1
        outcome.verified_s, outcome.grant, outcome.error = monotonic(), grant, None
        self._core.certified(owed)
        return averages

    async def confirm_rest(self) -> int:
        """Confirm what no report has carried. Returns how many grants stay unconfirmed."""
        if delivered := self._core.owed().delivered:
            with suppress(ApiError, UnreachableError, InputError, TimeoutError):
                async with asyncio.timeout(_CONFIRM_S):
                    await self.client.confirm(self.region, delivered)
                self._core.certified(Owed(delivered))
        return len(self._core.owed().delivered)


@dataclass(slots=True)
class _Slot:
    air: Air
    outcomes: list[Outcome]
    tasks: list[asyncio.Task[Ints | None]]
    unanswered: int
    is_certified: bool = False


class PaperLoop:
    def __init__(
        self,
        region: ChannelRegion,
        pacer: Pacer,
        observer: Observer,
        counters: RunCounters,
        recorder: GrantsWriter | None,
    ) -> None:
        self._region, self._odus = region, PaperOdus(region.roster)
        pairs = zip(region.clients, self._odus.cores, strict=True)
        self._links = [_Link(client, region.name, core) for client, core in pairs]
        self._pacer, self._observer, self._counters, self._recorder = (
            pacer,
            observer,
            counters,
            recorder,
        )
        self._scenario = region.radio.scenario
        self._slot_s = self._scenario.slot_ms / 1000
        self._open: deque[_Slot] = deque()
        self._failure: Exception | None = None
        self._prepare()

    @property
    def is_idle(self) -> bool:
        return not any(link.in_flight for link in self._links)

    async def open(self) -> None:
        await asyncio.gather(*(link.connect() for link in self._links))

    async def close(self) -> None:
        left = await asyncio.gather(*(link.confirm_rest() for link in self._links))
        for link, count in zip(self._links, left, strict=True):
            self._counters.operators[link.operator].unconfirmed += count

    async def run(self, start_s: float, slots: int | None) -> None:
        """Until the last slot, a stop, or another mode."""
        try:
            region = self._region
            while region.slots != slots and region.mode == "paper" and not self._failure:
                due_s = start_s + region.slots * self._slot_s
                if not self._scenario.lockstep:
                    await self._pacer.until(due_s)
                if self._pacer.stopped_s is not None:
                    break
                slot = await (self._in_lockstep() if self._scenario.lockstep else self._at(due_s))
                self._serve(slot)
                self._prepare()
            await self._pacer.until_done(self._unanswered(), monotonic() + _DRAIN_S)
        finally:
            if left := self._unanswered():
                for task in left:
                    task.cancel()
                await asyncio.wait(left)
        # The last answers are counted by callbacks, which need their turn.
        await asyncio.sleep(0)
        if self._failure is not None:
            raise self._failure

    def _unanswered(self) -> list[asyncio.Task[Ints | None]]:
        return [task for slot in self._open for task in slot.tasks if not task.done()]

    def _prepare(self) -> None:
        self._air = self._region.engine.begin()
        self._csi = self._odus.csi(self._air, self._region.buffers)

    def _begin(self, due_s: float, *, is_hopeless: bool = False) -> _Slot:
        number = self._region.next_slot
        outcomes = [Outcome(link.region, link.operator, number, due_s) for link in self._links]
        self._region.next_slot += 1
        tasks = [
            asyncio.create_task(_skip(outcome)) if is_hopeless else self._send(operator, outcome)
            for operator, outcome in enumerate(outcomes)
        ]
        self._open.append(_Slot(self._air, outcomes, tasks, len(tasks)))
        return self._open[-1]

    def _send(self, operator: int, outcome: Outcome) -> asyncio.Task[Ints | None]:
        link, csi = self._links[operator], self._csi[operator]
        return asyncio.create_task(link.report(outcome, csi, self._recorder is not None))

    async def _at(self, due_s: float) -> _Slot:
        ends_s = due_s + self._slot_s
        slot = self._begin(due_s, is_hopeless=monotonic() > ends_s + _HOPELESS_S)
        await self._pacer.until_done(slot.tasks, ends_s)
        for outcome in slot.outcomes:
            outcome.on_time = outcome.verified_s is not None and outcome.verified_s < ends_s
        return slot

    async def _in_lockstep(self) -> _Slot:
        slot = self._begin(monotonic())
        while True:
            await self._pacer.until_done(slot.tasks, monotonic() + _RETRY_S)
            waiting = [o for o, t in zip(slot.outcomes, slot.tasks, strict=True) if not t.done()]
            stopped_s = self._pacer.stopped_s or math.inf
            if all(outcome.error for outcome in waiting) or monotonic() > stopped_s + 1:
                break
            # A node that has just come back is waited for, so its report must not stay away.
            for operator, outcome in enumerate(slot.outcomes):
                if slot.tasks[operator].done() and isinstance(outcome.error, UnreachableError):
                    slot.tasks[operator] = self._send(operator, outcome)
        if waiting:
            await self._pacer.until_done(slot.tasks, monotonic() + _RETRY_S)
        for outcome in slot.outcomes:
            outcome.on_time = outcome.grant is not None
        if not any(outcome.on_time for outcome in slot.outcomes):
            # With no chain to set the pace, the clock does.
            await self._pacer.until(slot.outcomes[0].due_s + self._slot_s)
        return slot

    def _serve(self, slot: _Slot) -> None:
        self._region.play_slot(functools.partial(self._transmit, slot.outcomes))
        for outcome, task in zip(slot.outcomes, slot.tasks, strict=True):
            if task.done():
                self._answered(slot, outcome, task)
            else:
                task.add_done_callback(functools.partial(self._answered, slot, outcome))

    def _transmit(self, outcomes: list[Outcome], air: Air) -> None:
        region, granted = self._region, np.full(len(outcomes), -1)
        for cell, outcome in enumerate(outcomes):
            grant = outcome.grant if outcome.on_time else None
            if grant is None:
                user, rate_bps = region.fall_back(air, cell)
            elif (user := region.roster.place_of.get(grant.user_id, -1)) >= 0:
                assert outcome.verified_s is not None
                late_s = 0 if self._scenario.lockstep else outcome.verified_s - outcome.due_s
                rate_bps = region.serve(air, cell, user, grant.rate_bps, late_s * 1000)
                granted[cell] = user
            if user >= 0:
                outcome.user = region.region.users[user]
                outcome.delivered_bits = math.ceil(round(rate_bps * self._slot_s, 6))
        bits = np.array([outcome.delivered_bits for outcome in outcomes])
        self._odus.served(outcomes[0].slot, granted, bits)

    def _answered(self, slot: _Slot, outcome: Outcome, task: asyncio.Task[Ints | None]) -> None:
        # This runs as a callback too, where an exception would only be logged.
        try:
            if task.cancelled():
                outcome.error = SkippedError("the run ended before the answer came")
            else:
                task.result()
            if outcome.grant is not None and not slot.is_certified:
                slot.is_certified = True
                self._region.certified_slots += 1
            self._observer(outcome)
            slot.unanswered -= 1
            while self._open and not self._open[0].unanswered:
                self._close(self._open.popleft())
        except Exception as error:
            self._failure = self._failure or error

    def _close(self, slot: _Slot) -> None:
        if self._recorder is not None:
            self._recorder(slot.air.slot, slot.air.snr_micro, *self._certified(slot))
        errors = [outcome.error for outcome in slot.outcomes]
        is_overtaken = any(getattr(error, "code", None) in _OVERTAKEN for error in errors)
        if is_overtaken and all(isinstance(e, ApiError | UnreachableError) for e in errors):
            self._region.catch_up_soon()

    def _certified(self, slot: _Slot) -> tuple[Ints, Ints, Ints | None]:
        grants = [outcome.grant for outcome in slot.outcomes]
        selected = [
            self._region.roster.place_of.get(grant.user_id, -1) if grant else -1 for grant in grants
        ]
        rates_bps = [grant.rate_bps if grant else 0 for grant in grants]
        averages, height, registered = None, 0, self._region.registered.registered_ids
        for grant, task in zip(grants, slot.tasks, strict=True):
            found = task.result() if grant else None
            # Averages come without ids, so they are of use only while the users are the same.
            if found is None or len(found) != len(registered):
                continue
            if grant and grant.height > height:
                averages, height = found, grant.height
        if averages is not None:
            averages = averages[registered.searchsorted(self._region.registered.user_ids)]
        return np.array(selected), np.array(rates_bps), averages


async def _skip(outcome: Outcome) -> Ints | None:
    outcome.error = SkippedError("the radio itself fell behind its clock")
    return None
