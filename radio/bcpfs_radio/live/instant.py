"""One region's slots in instant mode, live. Each O-DU is a `Scheduler`, as anybody's would be.

A scheduler latches its weights as a slot starts, and its report leaves as the slot ends. The TTIs
between depend on nothing else that happens meanwhile, so they are worked out in one go, once the
last reports are answered: that changes no choice, and keeps the radio's own work out of the
latency.
"""

import asyncio
import functools
from time import monotonic, perf_counter_ns

import numpy as np

from bcpfs_node.client.scheduling.reporter import ReportOutcome
from bcpfs_node.client.scheduling.scheduler import Scheduler
from bcpfs_radio.live.baseline import Air
from bcpfs_radio.live.outcome import Observer, Outcome
from bcpfs_radio.live.pacing import Pacer
from bcpfs_radio.live.region import LiveRegion
from bcpfs_radio.live.tally import Tally
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.ttis import Rates

LOCKSTEP_LAG_SLOTS = 2
"""As in real time between near nodes: a slot's report is certified while the next one runs."""
_MOST_TIMED_PER_S, _SAMPLED_PER_S = 8000, 1000
"""TTIs are decided one by one, and timed. Past the first rate that would cost too much of a core:
with full buffers only a sample is then timed, and the others go in batches."""


class _Odu:
    """Between the cell, which numbers users by their seats, and a scheduler's columns."""

    def __init__(self, scheduler: Scheduler, region: LiveRegion, index: int, timed: int) -> None:
        self.scheduler = scheduler
        self.unanswered: dict[int, Outcome] = {}
        """By slot. The scheduler answers or drops every report, so this is bounded as its queue."""
        self.answered_slot: int | None = None
        self.decisions_ns: list[int] = []
        self._region, self._site, self._index, self._timed = region, region.site, index, timed

    def begin(self, seats: Ints, due_s: float) -> Outcome:
        """`seats` are those of the users who are there, by ascending id."""
        slot = self.scheduler.begin_slot(self._region.user_ids[seats])
        self._seats = seats
        self._is_plain = np.array_equal(seats, np.arange(len(self._site.user_ids)))
        self._seat_of_column = np.append(seats, -1)
        self.outcome = Outcome(self._region.name, self.scheduler.operator, slot.number, due_s)
        self.outcome.on_time = slot.is_pooled
        return self.outcome

    def decide(self, rates_bps: Rates, backlog_bits: Ints | None) -> Ints:
        if not self._is_plain:
            rates_bps = rates_bps.take(self._seats, axis=2)
            backlog_bits = None if backlog_bits is None else backlog_bits[self._seats]
        columns = np.empty(rates_bps.shape[:2], np.int64)
        for tti, seen_bps in enumerate(rates_bps[: self._timed]):
            started_ns = perf_counter_ns()
            choice = self.scheduler.decide(seen_bps, backlog_bits)
            self.decisions_ns.append(perf_counter_ns() - started_ns)
            columns[tti] = choice
        if len(rates_bps) > self._timed:
            columns[self._timed :] = self.scheduler.decide_many(rates_bps[self._timed :])
        return self._seat_of_column[columns]

    def end(self, bits: Ints) -> None:
        """`bits` [operators, users] are all that arrived in the slot."""
        own, site = bits[self._index], self._site
        self.outcome.delivered_bits = int(own.sum())
        self.outcome.user = site.region.users[own.argmax()] if own.any() else None
        self.unanswered[self.outcome.slot] = self.outcome
        received = None
        if self._region.sends_counts:
            received = dict(zip(site.operators, bits[:, self._seats], strict=True))
        self.scheduler.end_slot(own[self._seats], received)


class InstantLoop:
    def __init__(
        self, region: LiveRegion, pacer: Pacer, observer: Observer, tally: Tally, regions: int
    ) -> None:
        self._region, self._pacer, self._observer, self._tally = region, pacer, observer, tally
        self._scenario = scenario = region.cell.scenario
        self._slot_s = scenario.slot_ms / 1000
        odu_slots_per_s, timed = regions * len(region.clients) / self._slot_s, scenario.ttis
        if timed * odu_slots_per_s > _MOST_TIMED_PER_S:
            timed = max(int(_SAMPLED_PER_S / odu_slots_per_s), 1)
        self._odus: list[_Odu] = []
        for index, client in enumerate(region.clients):
            scheduler = client.scheduler(
                region.name,
                subbands=scenario.subband_count,
                ttis_per_slot=scenario.ttis,
                lag_slots=LOCKSTEP_LAG_SLOTS if scenario.lockstep else None,
                first_slot=region.next_slot,
            )
            self._odus.append(odu := _Odu(scheduler, region, index, timed))
            scheduler.on_report = functools.partial(self._answered, odu)
        self.schedulers = [odu.scheduler for odu in self._odus]
        self._all_answered = asyncio.Event()
        self._certified_slot = 0
        self._failure: Exception | None = None

    @property
    def is_idle(self) -> bool:
        return not any(odu.unanswered for odu in self._odus)

    async def open(self) -> None:
        opened = (scheduler.open() for scheduler in self.schedulers)
        for answer in await asyncio.gather(*opened, return_exceptions=True):
            if isinstance(answer, BaseException):
                raise answer

    async def close(self) -> None:
        """Together, since each needs its rivals to name the samples that it is paid on."""
        await asyncio.gather(*(scheduler.close() for scheduler in self.schedulers))
        if self._failure is not None:
            raise self._failure

    async def run(self, start_s: float, slots: int | None) -> None:
        """Until the last slot, a stop, or another mode."""
        region, cell, is_lockstep = self._region, self._region.cell, self._scenario.lockstep
        if not is_lockstep:
            await self._pacer.until(start_s + cell.slots * self._slot_s)
        while cell.slots != slots and region.mode == "instant" and self._failure is None:
            if is_lockstep:
                await asyncio.gather(*(scheduler.ready() for scheduler in self.schedulers))
            if self._pacer.stopped_s is not None:
                break
            due_s = monotonic() if is_lockstep else start_s + cell.slots * self._slot_s
            air = self._begin(due_s)
            if not is_lockstep:
                await self._until_answered(due_s + self._slot_s / 2)
            cell.schedule_alone(air)
            bits = cell.play(air, [odu.decide for odu in self._odus])
            if not is_lockstep:
                await self._pacer.until(due_s + self._slot_s)
            self._end(np.ceil(bits.round(6)).astype(np.int64))

    def _begin(self, due_s: float) -> Air:
        air = self._region.cell.begin()
        seats = self._region.seats(air.present)
        # A home's count is matched to its rival's claim by the slot's number.
        # But one O-DU whose own node has been sent far ahead must not drag the others along.
        numbers = sorted(scheduler.core.next_slot for scheduler in self.schedulers)
        number = numbers[-2 if len(numbers) > 2 else -1]
        for odu in self._odus:
            odu.scheduler.skip_slots(max(number - odu.scheduler.core.next_slot, 0))
            outcome = odu.begin(seats, due_s)
            if outcome.on_time and odu.answered_slot is not None:
                age_slots = outcome.slot - odu.answered_slot
                self._tally.add_age(LOCKSTEP_LAG_SLOTS if self._scenario.lockstep else age_slots)
        self._region.next_slot = number + 1
        return air

    async def _until_answered(self, when_s: float) -> None:
        self._all_answered.clear()
        if not self.is_idle:
            waiting = asyncio.create_task(self._all_answered.wait())
            try:
                await self._pacer.until_done([waiting], when_s)
            finally:
                waiting.cancel()

    def _end(self, bits: Ints) -> None:
        for odu in self._odus:
            odu.end(bits)
            self._tally.decision_us.add_many(np.array(odu.decisions_ns) / 1000)
            odu.decisions_ns.clear()
        if any(scheduler.mode != "instant" for scheduler in self.schedulers):
            self._region.catch_up_soon()

    def _answered(self, odu: _Odu, report: ReportOutcome) -> None:
        outcome = odu.unanswered.pop(report.slot)
        outcome.sent_s, outcome.verified_s = report.sent_s, report.verified_s
        outcome.error = report.error
        if report.error is None:
            odu.answered_slot = report.slot
            self._region.certified_slots += report.slot > self._certified_slot
            self._certified_slot = max(self._certified_slot, report.slot)
        if self.is_idle:
            self._all_answered.set()
        # This runs in the scheduler's own task, which an exception would end.
        try:
            self._observer(outcome)
        except Exception as error:
            self._failure = self._failure or error
