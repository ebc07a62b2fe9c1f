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
from bcpfs_radio.engine.air import Air
from bcpfs_radio.engine.odus import AnyScheduler, InstantOdus, Roster, lag_slots
from bcpfs_radio.live.pacing import Pacer
from bcpfs_radio.live.region import ChannelRegion
from bcpfs_radio.live.results import Observer, Outcome, RunCounters
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.ttis import Rates

_MOST_TIMED_PER_S, _SAMPLED_PER_S = 8000, 1000
"""TTIs are decided one by one, and timed. Past the first rate that would cost too much of a core:
with full buffers only a sample is then timed, and the others go in batches."""


class _TimedOdus(InstantOdus):
    def __init__(self, roster: Roster, schedulers: list[Scheduler], timed_ttis: int) -> None:
        super().__init__(roster, schedulers)
        self.decisions_ns: list[int] = []
        self._timed = timed_ttis

    def _columns(
        self, scheduler: AnyScheduler, rates_bps: Rates, backlog_bits: Ints | None
    ) -> Ints:
        columns = np.empty(rates_bps.shape[:2], np.int64)
        for tti, seen_bps in enumerate(rates_bps[: self._timed]):
            started_ns = perf_counter_ns()
            choice = scheduler.decide(seen_bps, backlog_bits)
            self.decisions_ns.append(perf_counter_ns() - started_ns)
            columns[tti] = choice
        if len(rates_bps) > self._timed:
            columns[self._timed :] = scheduler.decide_many(rates_bps[self._timed :])
        return columns


class InstantLoop:
    def __init__(
        self,
        region: ChannelRegion,
        pacer: Pacer,
        observer: Observer,
        counters: RunCounters,
        regions: int,
    ) -> None:
        self._region, self._pacer, self._observer, self._counters = (
            region,
            pacer,
            observer,
            counters,
        )
        self._scenario = scenario = region.radio.scenario
        self._slot_s = scenario.slot_ms / 1000
        odu_slots_per_s, timed = regions * len(region.clients) / self._slot_s, scenario.ttis
        if timed * odu_slots_per_s > _MOST_TIMED_PER_S:
            timed = max(int(_SAMPLED_PER_S / odu_slots_per_s), 1)
        self._lag_slots = lag_slots(0, scenario.slot_ms) if scenario.lockstep else None
        self.schedulers = [
            client.scheduler(
                region.name,
                subbands=scenario.subband_count,
                ttis_per_slot=scenario.ttis,
                lag_slots=self._lag_slots,
                first_slot=region.next_slot,
            )
            for client in region.clients
        ]
        for scheduler in self.schedulers:
            scheduler.on_report = functools.partial(self._answered, scheduler.operator)
        self._odus = _TimedOdus(region.roster, self.schedulers, timed)
        self._unanswered: dict[tuple[str, int], Outcome] = {}
        """By operator and slot. Schedulers answer or drop every report, which bounds this."""
        self._answered_slots: dict[str, int] = {}
        self._all_answered = asyncio.Event()
        self._certified_slot = 0
        self._failure: Exception | None = None

    @property
    def is_idle(self) -> bool:
        return not self._unanswered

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
        region, is_lockstep = self._region, self._scenario.lockstep
        if not is_lockstep:
            await self._pacer.until(start_s + region.slots * self._slot_s)
        while region.slots != slots and region.mode == "instant" and self._failure is None:
            if is_lockstep:
                await asyncio.gather(*(scheduler.ready() for scheduler in self.schedulers))
            if self._pacer.stopped_s is not None:
                break
            due_s = monotonic() if is_lockstep else start_s + region.slots * self._slot_s
            outcomes = self._begin(due_s)
            if not is_lockstep:
                await self._until_answered(due_s + self._slot_s / 2)
            region.play_slot(self._decide)
            if not is_lockstep:
                await self._pacer.until(due_s + self._slot_s)
            self._end(outcomes)

    def _begin(self, due_s: float) -> list[Outcome]:
        # A home's count is matched to its rival's claim by the slot's number.
        # But one O-DU whose own node has been sent far ahead must not drag the others along.
        numbers = sorted(scheduler.core.next_slot for scheduler in self.schedulers)
        number = numbers[-2 if len(numbers) > 2 else -1]
        for scheduler in self.schedulers:
            scheduler.skip_slots(max(number - scheduler.core.next_slot, 0))
        region, outcomes = self._region, []
        slots = self._odus.begin_slot(region.engine.begin().present)
        for operator, slot in zip(region.roster.operators, slots, strict=True):
            outcomes.append(Outcome(region.name, operator, slot.number, due_s))
            outcomes[-1].on_time = slot.is_pooled
            if slot.is_pooled and operator in self._answered_slots:
                self._counters.add_age(
                    self._lag_slots or slot.number - self._answered_slots[operator]
                )
        region.next_slot = number + 1
        return outcomes

    def _decide(self, air: Air) -> None:
        self._bits = self._region.play_ttis(air, self._odus)

    async def _until_answered(self, when_s: float) -> None:
        self._all_answered.clear()
        if not self.is_idle:
            waiting = asyncio.create_task(self._all_answered.wait())
            try:
                await self._pacer.until_done([waiting], when_s)
            finally:
                waiting.cancel()

    def _end(self, outcomes: list[Outcome]) -> None:
        for outcome, bits in zip(outcomes, self._bits, strict=True):
            outcome.delivered_bits = int(bits.sum())
            outcome.user = self._region.region.users[bits.argmax()] if bits.any() else None
            self._unanswered[outcome.operator, outcome.slot] = outcome
        self._odus.end_slot(self._bits)
        self._counters.decision_us.add_many(np.array(self._odus.decisions_ns) / 1000)
        self._odus.decisions_ns.clear()
        if any(scheduler.mode != "instant" for scheduler in self.schedulers):
            self._region.catch_up_soon()

    def _answered(self, operator: str, report: ReportOutcome) -> None:
        outcome = self._unanswered.pop((operator, report.slot))
        outcome.sent_s, outcome.verified_s = report.sent_s, report.verified_s
        outcome.error = report.error
        if report.error is None:
            self._answered_slots[operator] = report.slot
            self._region.certified_slots += report.slot > self._certified_slot
            self._certified_slot = max(self._certified_slot, report.slot)
        if self.is_idle:
            self._all_answered.set()
        # This runs in the scheduler's own task, which an exception would end.
        try:
            self._observer(outcome)
        except Exception as error:
            self._failure = self._failure or error
