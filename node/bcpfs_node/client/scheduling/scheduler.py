"""The O-DU's one object in instant mode: ask it whom to serve, and it does the rest."""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import Self

from numpy.typing import ArrayLike

from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.events import Weights
from bcpfs_ledger.encoding import MAX_COUNT
from bcpfs_ledger.errors import InputError
from bcpfs_node.client.scheduling.core import SchedulerCore
from bcpfs_node.client.scheduling.record import Slot
from bcpfs_node.client.scheduling.reporter import (
    FAILURES,
    DroppedError,
    NodeCalls,
    Outgoing,
    Reporter,
    ReportOutcome,
    Rounds,
    WeightsOrError,
    code_of,
)
from bcpfs_node.client.transport import ApiError, UnreachableError
from bcpfs_node.schema.core import Region

_IN_FLIGHT = 32
_RETRY_FOR_S = 5.0
_REFRESH_S = 0.2


@dataclass(frozen=True, slots=True)
class Settings:
    subbands: int
    ttis_per_slot: int | None
    lag_slots: int | None
    first_slot: int | None
    patience_s: float

    def __post_init__(self) -> None:
        for name, value in (("lag_slots", self.lag_slots), ("first_slot", self.first_slot)):
            if value is not None and not 1 <= value <= MAX_COUNT:
                raise InputError(f"{name} is {value}, out of the range 1 to {MAX_COUNT}")
        if not self.patience_s > 0:
            raise InputError(f"patience_s is {self.patience_s}, and must be above 0")


@dataclass(slots=True)
class Stats:
    slots: int = 0
    pooled_slots: int = 0
    ttis: int = 0
    pooled_ttis: int = 0
    certified_slots: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    """Slots whose report failed, by the node's code, or "unreachable", "dropped", "unverified"."""
    last_error: Exception | None = None

    @property
    def pooled_fraction(self) -> float:
        """Of the TTIs, those decided on valid weights."""
        return self.pooled_ttis / max(self.ttis, 1)


class Scheduler:
    """Each slot: `begin_slot`, `decide` for each TTI, and `end_slot`. None of them waits.

    Reports go out, and weights come in, on the event loop that opened it, so that loop must get to
    run between slots. Call every method on it. With no valid weights it serves the operator's own
    users by plain PF.
    """

    def __init__(
        self,
        client: NodeCalls,
        region: str,
        settings: Settings,
        new_core: Callable[..., SchedulerCore],
    ) -> None:
        genesis, self.operator, self.region = client.genesis, client.operator, region
        self._client, self._settings = client, settings
        self.stats = Stats()
        self.on_report: Callable[[ReportOutcome], None] | None = None
        """Told once of each slot's report, when it is certified or given up."""
        self.mode = "instant"
        """The region's, as last heard. If a vote changes it, all slots fall back."""
        if (settings.lag_slots or 0) > (most := genesis.rules.max_age_slots):
            raise InputError(f"lag_slots is {settings.lag_slots}, but weights last {most} slots")
        self.core = new_core(
            self.operator, genesis.rules, settings.subbands, settings.ttis_per_slot
        )
        self._rounds = Rounds(client, region, settings.patience_s) if settings.lag_slots else None
        self._reporter: Reporter | None = None
        self._first_slot, self._refreshed_s = 0, 0.0
        # All that can be known while the node is down.
        if founded := genesis.region(region):
            users = enumerate(founded.users, 1)
            self.core.own_ids = [id for id, user in users if user.home == self.operator]
            self._hold({holding.operator: holding.bandwidth_hz for holding in founded.holdings})

    def _hold(self, bandwidths_hz: Mapping[str, int]) -> None:
        self.core.bandwidth_hz = bandwidths_hz.get(self.operator) or self.core.bandwidth_hz
        if self._rounds is not None:
            self._rounds.operators = [name for name, hz in bandwidths_hz.items() if hz]

    def _learn(self, view: Region) -> None:
        self.mode = view.mode
        self._hold({offer.operator: offer.bandwidth_hz for offer in view.offers})

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def open(self) -> None:
        """Fetch the first weights. A node that refuses us raises; one that is down does not."""
        if self._reporter is not None:
            raise InputError("the scheduler is already open")
        core, patience_s, is_up = self.core, self._settings.patience_s, False
        try:
            users = await self._client.users(self.region)
            core.own_ids = [user.id for user in users if user.home == self.operator]
            await self._client.connect(self.region)
            self._learn(view := await self._client.region(self.region))
            if view.mode != "instant":
                other = "the paper's mode: use Client.report"
                if view.mode == "steering":
                    other = "steering mode: use a Controller"
                raise InputError(f"{self.region} is in {other}")
            if self.operator not in [offer.operator for offer in view.offers]:
                raise InputError(f"{self.operator} holds no spectrum in {self.region}")
            core.next_slot, is_up = view.next_slot, True
        except (ApiError, UnreachableError) as error:
            if isinstance(error, ApiError) and error.status < 500:
                raise
            self.stats.last_error = error
        self._first_slot = core.next_slot = self._settings.first_slot or core.next_slot
        self._reporter = Reporter(
            self._client,
            self.region,
            core,
            window=1 if self._rounds else _IN_FLIGHT,
            retry_for_s=max(_RETRY_FOR_S, patience_s),
            on_answer=self._on_answer,
        )
        self._send(Outgoing(core.idle_slot(), is_idle=True))
        if is_up and self._rounds is None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._reporter.answered(self._first_slot), patience_s)

    def _opened(self) -> Reporter:
        if self._reporter is None:
            raise InputError("the scheduler is not open: use it with `async with`")
        return self._reporter

    async def ready(self) -> None:
        """With `lag_slots`, wait for the next slot's weights. Otherwise only let the loop run."""
        reporter = self._opened()
        await asyncio.sleep(0)
        if self._rounds is not None and self._settings.lag_slots:
            due = max(self.core.next_slot - self._settings.lag_slots, self._first_slot)
            await reporter.answered(due)
            if found := self._rounds.at(due):
                self.core.accept(*found)

    def begin_slot(self, user_ids: ArrayLike | None = None) -> Slot:
        """Latch the newest weights. The CSI's columns are `user_ids`, or all the region's users."""
        self._opened()
        return self.core.begin_slot(user_ids)

    def decide(self, rates_bps: ArrayLike, backlog_bits: ArrayLike | None = None) -> Ints:
        """For one TTI: from rates [subbands, users], each subband's column, or -1 for nobody.

        Without `backlog_bits` [users], all buffers are full.
        """
        return self.core.decide(rates_bps, backlog_bits)

    def decide_many(self, rates_bps: ArrayLike, backlog_bits: ArrayLike | None = None) -> Ints:
        """`decide` for several TTIs in turn: each array has one more axis in front."""
        return self.core.decide_many(rates_bps, backlog_bits)

    def end_slot(
        self,
        delivered_bits: ArrayLike | None = None,
        received_bits: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        """Queue the slot's report. Both arrays are by column.

        `delivered_bits` is what got through on this channel since the last call; what exceeds a
        user's grants in this slot counts in its next. `received_bits` is what this operator's own
        users got from each rival. Without them, all arrived, and the rivals' word is taken.
        """
        ended, stats = self.core.end_slot(delivered_bits, received_bits), self.stats
        stats.slots += 1
        stats.ttis += ended.ttis
        stats.pooled_slots += ended.is_pooled
        stats.pooled_ttis += ended.is_pooled * ended.ttis
        if ended.number:
            self._send(Outgoing(ended))
        else:
            self._tell(Outgoing(ended), DroppedError("the O-DU is ahead of the region's clock"))

    def skip_slots(self, slots: int) -> None:
        """So many slots have passed unserved."""
        self.core.skip_slots(slots)

    def _send(self, outgoing: Outgoing) -> None:
        if dropped := self._opened().add(outgoing):
            self._tell(dropped, DroppedError("too many newer reports are waiting"))

    async def _on_answer(self, outgoing: Outgoing, answer: WeightsOrError) -> None:
        self._tell(outgoing, answer)
        core, slot = self.core, outgoing.ended.number
        if isinstance(answer, ApiError) and answer.status < 500:
            await self._refresh()
        if self._rounds is None:
            if not isinstance(answer, Exception):
                self._wait_if_ahead(slot, answer[0])
                core.observe(*answer)
                core.accept(*answer)
        elif not isinstance(answer, Exception):
            core.observe(*await self._rounds.end(slot, answer))
        elif core.newest and outgoing.failing_since_s and code_of(answer) == "stale":
            # An earlier try got through, and only its answer was lost.
            core.observe(*await self._rounds.end(slot, core.newest))

    def _wait_if_ahead(self, slot: int, weights: Weights) -> None:
        """A slot ahead of the clock is not counted. If that stands, the others will join us."""
        core, is_counted = self.core, weights.slots.get(self.operator, 0) >= slot
        if not is_counted and core.newest and core.newest[0].clock < weights.clock < slot:
            core.held_slots = min(slot - weights.clock, core.rules.max_age_slots)

    async def _refresh(self) -> None:
        """After a refusal: the spectrum or the mode may have changed, or our slots been used."""
        if monotonic() < self._refreshed_s + _REFRESH_S:
            return
        with suppress(*FAILURES):
            self._learn(view := await self._client.region(self.region))
            self.core.next_slot = max(self.core.next_slot, view.next_slot)
        self._refreshed_s = monotonic()

    def _tell(self, outgoing: Outgoing, answer: WeightsOrError) -> None:
        ended = outgoing.ended
        verified_s = height = error = None
        if isinstance(answer, Exception):
            self.stats.last_error = error = answer
        else:
            verified_s, height = monotonic(), answer[1]
        if outgoing.is_idle:
            return
        if error is None:
            self.stats.certified_slots += 1
        else:
            self.stats.refused[code_of(error)] += 1
        if self.on_report is not None:
            times = (outgoing.sent_s, verified_s)
            self.on_report(ReportOutcome(ended.number, ended.is_pooled, *times, height, error))

    async def close(self) -> None:
        """Report on until the last slots are opened and paid, for as long as that makes progress.

        Rivals name the samples, so close several operators' schedulers at the same time.
        """
        reporter = self._reporter
        if reporter is None:
            return
        try:
            if self.core.is_in_slot:
                self.end_slot()
            with suppress(TimeoutError):
                await self._finish(reporter)
        finally:
            self._reporter = None
            await reporter.stop()
            for outgoing in reporter.unanswered:
                self._tell(outgoing, DroppedError("the scheduler closed before the answer came"))

    async def _finish(self, reporter: Reporter) -> None:
        core, patience_s = self.core, self._settings.patience_s
        # In lockstep a round may itself wait that long for an operator that has gone.
        step_s = patience_s * (2 if self._rounds else 1)
        for outgoing in reporter.unanswered:
            await asyncio.wait_for(reporter.answered(outgoing.ended.number), step_s)
        ends_s, is_last = monotonic() + patience_s, False
        while not is_last and core.newest and self.mode == "instant":
            started_s = monotonic()
            is_last = not core.newest[0].pending.get(self.operator) or started_s >= ends_s
            self._send(outgoing := Outgoing(core.idle_slot(), is_idle=True, is_last=is_last))
            await asyncio.wait_for(reporter.answered(outgoing.ended.number), step_s)
            if not is_last and self._rounds is None:
                await asyncio.sleep(started_s + core.rules.slot_ms / 1000 - monotonic())
