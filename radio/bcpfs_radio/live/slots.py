"""One region's slots in the paper's mode, live: report, wait, then serve or fall back.

Between a slot's start and its last grant this process only sends and verifies. Drawing the next
channel, the baseline and all counting happen afterwards, which changes no result: a grant is
served on the channel at the moment that was noted for it.
"""

import asyncio
import functools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

import numpy as np

from bcpfs_contracts.common.transactions import HomeCount, Received
from bcpfs_node.client import ApiError, UnreachableError, pack_csi
from bcpfs_node.schema.core import PackedCsi
from bcpfs_radio.live.baseline import Air
from bcpfs_radio.live.odu import Odu, SkippedError
from bcpfs_radio.live.outcome import Observer, Outcome
from bcpfs_radio.live.pacing import Pacer
from bcpfs_radio.live.region import LiveRegion
from bcpfs_radio.live.tally import Tally
from bcpfs_radio.model.channel import Ints

Recorder = Callable[[int, Ints, Ints, Ints, Ints | None], None]
"""Takes a slot, its SNRs, and the certified users, rates and averages: a line of `--grants`."""

_HOPELESS_S = 1.0
"""A slot that the radio itself reaches this long after its end is not reported."""
_RETRY_S = 0.2
_DRAIN_S = 3.0
_OVERTAKEN = ("stale", "conflict")
"""Refusals which say that the chain has gone on, to later slots or to another mode."""


@dataclass(slots=True)
class _Slot:
    air: Air
    outcomes: list[Outcome]
    tasks: list[asyncio.Task[Ints | None]]
    unanswered: int
    is_certified: bool = False


class SlotLoop:
    def __init__(
        self,
        region: LiveRegion,
        pacer: Pacer,
        observer: Observer,
        tally: Tally,
        recorder: Recorder | None,
    ) -> None:
        self._region, self.site, self.cell = region, region.site, region.cell
        self.odus = [Odu(client, region.name) for client in region.clients]
        self._pacer, self._observer, self._tally, self._recorder = pacer, observer, tally, recorder
        self._scenario = self.cell.scenario
        self._slot_s = self._scenario.slot_ms / 1000
        self._open: deque[_Slot] = deque()
        self._failure: Exception | None = None
        self._prepare()

    @property
    def is_idle(self) -> bool:
        return not any(odu.in_flight for odu in self.odus)

    async def open(self) -> None:
        await asyncio.gather(*(odu.connect() for odu in self.odus))

    async def close(self) -> None:
        left = await asyncio.gather(*(odu.confirm_rest() for odu in self.odus))
        for odu, count in zip(self.odus, left, strict=True):
            self._tally.operators[odu.operator].unconfirmed += count

    async def run(self, start_s: float, slots: int | None) -> None:
        """Until the last slot, a stop, or another mode."""
        try:
            while self.cell.slots != slots and self._region.mode == "paper" and not self._failure:
                due_s = start_s + self.cell.slots * self._slot_s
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
        self._air = air = self.cell.begin()
        buffers = self.cell.buffers
        users = self._region.seats(air.present)
        shared = pack_csi(
            self._region.user_ids[users],
            (),
            is_uplink=buffers.uplink[users] if buffers.uplink.any() else None,
            backlog_bytes=None if buffers.full else buffers.backlog_bytes[users],
        )
        rows = air.snr_micro.take(users, axis=1).astype("<i8", copy=False)
        self._csi = [
            PackedCsi(shared.users, row.tobytes(), b"", shared.is_uplink, shared.backlog_bytes)
            for row in rows
        ]

    def _begin(self, due_s: float, *, is_hopeless: bool = False) -> _Slot:
        number = self._region.next_slot
        outcomes = [Outcome(odu.region, odu.operator, number, due_s) for odu in self.odus]
        self._region.next_slot += 1
        tasks = [
            asyncio.create_task(_skip(outcome)) if is_hopeless else self._send(operator, outcome)
            for operator, outcome in enumerate(outcomes)
        ]
        self._open.append(_Slot(self._air, outcomes, tasks, len(tasks)))
        return self._open[-1]

    def _send(self, operator: int, outcome: Outcome) -> asyncio.Task[Ints | None]:
        odu, csi = self.odus[operator], self._csi[operator]
        return asyncio.create_task(odu.report(outcome, csi, self._recorder is not None))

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
        self.cell.schedule_alone(slot.air)
        bits = np.zeros(slot.air.snr_micro.shape, np.int64)
        for operator, outcome in enumerate(slot.outcomes):
            self._transmit(slot.air, operator, outcome, bits[operator])
        if self._region.sends_counts:
            self._count(slot.outcomes[0].slot, bits)
        for outcome, task in zip(slot.outcomes, slot.tasks, strict=True):
            if task.done():
                self._answered(slot, outcome, task)
            else:
                task.add_done_callback(functools.partial(self._answered, slot, outcome))

    def _transmit(self, air: Air, operator: int, outcome: Outcome, bits: Ints) -> None:
        """Fills in `bits` [users] with what a grant delivered."""
        grant = outcome.grant if outcome.on_time else None
        if grant is None:
            user, rate_bps = self.cell.fall_back(operator)
        elif (user := self._region.seat_of.get(grant.user_id, -1)) >= 0:
            assert outcome.verified_s is not None
            delay_ms = 0 if self._scenario.lockstep else (outcome.verified_s - outcome.due_s) * 1000
            rate_bps = self.cell.serve(air, operator, user, grant.rate_bps, delay_ms)
        if user < 0:
            return
        outcome.user = self.site.region.users[user]
        outcome.delivered_bits = math.ceil(round(rate_bps * self._slot_s, 6))
        if grant is not None:
            bits[user] = outcome.delivered_bits
            self.odus[operator].served(outcome.slot, outcome.delivered_bits)

    def _count(self, number: int, bits: Ints) -> None:
        """Each home's count of what its users got from its rivals, out of [operators, users]."""
        site, ids = self.site, self._region.user_ids
        for home, odu in enumerate(self.odus):
            counted = bits * (site.region.home == home)
            received = tuple(
                Received(site.operators[rival], ids.item(user), counted.item(rival, user))
                for rival, user in np.argwhere(counted).tolist()
                if rival != home
            )
            odu.counted(HomeCount(number, received))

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
            self._region.seat_of.get(grant.user_id, -1) if grant else -1 for grant in grants
        ]
        rates_bps = [grant.rate_bps if grant else 0 for grant in grants]
        averages, height, registered = None, 0, self.site.registered_ids
        for grant, task in zip(grants, slot.tasks, strict=True):
            found = task.result() if grant else None
            # Averages come without ids, so they are of use only while the users are the same.
            if found is None or len(found) != len(registered):
                continue
            if grant and grant.height > height:
                averages, height = found, grant.height
        if averages is not None:
            averages = averages[registered.searchsorted(self.site.user_ids)]
        return np.array(selected), np.array(rates_bps), averages


async def _skip(outcome: Outcome) -> Ints | None:
    outcome.error = SkippedError("the radio itself fell behind its clock")
    return None
