"""One region's slots in steering, live: a city, under each operator's `Controller`.

A slot is worked out in one go, once the last slot's reports are answered or else at its middle,
which is when its average file arrives. Its own reports leave as it ends. Without fresh figures,
the controllers keep their users at home. Only lockstep waits longer for the chain.
"""

import asyncio
import functools
import math
from collections import deque
from collections.abc import Mapping, Sequence
from time import monotonic

import numpy as np

from bcpfs_node.client import Client
from bcpfs_node.client.scheduling.reporter import DroppedError, ReportOutcome
from bcpfs_node.client.steering.controller import Controller
from bcpfs_radio.city.placement import alone
from bcpfs_radio.city.results import SchemeFigures, figures_of
from bcpfs_radio.city.scheme import CityScheme
from bcpfs_radio.city.steered import SteeredScheme
from bcpfs_radio.engine.loop import ISOLATED, POOLED, Engine
from bcpfs_radio.live.own_controller import OwnController, OwnCore
from bcpfs_radio.live.pacing import Pacer
from bcpfs_radio.live.region import LiveRegion
from bcpfs_radio.live.registration import RegisteredRegion
from bcpfs_radio.live.results import Observer, Outcome
from bcpfs_radio.model.fading import Floats

_SHOWN_OVER_S = 2.0


class LiveCity(LiveRegion):
    """The city is whole, whoever the emulator speaks for, so each home counts all that it got."""

    def __init__(
        self,
        registered: RegisteredRegion,
        clients: Sequence[Client],
        own: Mapping[str, OwnController],
        pacer: Pacer,
        observer: Observer,
    ) -> None:
        """An operator in `own` has that controller; any other of `clients` has ours."""
        self.city, operators = registered.region.city, registered.operators
        self.controllers = {
            client.operator: Controller(client, registered.region.name)
            for client in clients
            if client.operator not in own
        }
        self._own = {name: one for name, one in own.items() if name in operators}
        cores = {name: one.core for name, one in self.controllers.items()}
        cores |= {name: OwnCore(one, clients[0].genesis.rules) for name, one in self._own.items()}
        self.steered = SteeredScheme(
            self.city, operators, list(map(cores.get, operators)), registered.user_ids, monotonic
        )
        self.alone = CityScheme(self.city, alone)
        schemes = {POOLED: self.steered, ISOLATED: self.alone}
        super().__init__(registered, clients, Engine(self.city.airs(), schemes))
        self.recent_crowds = np.zeros((len(self.city.cell_operator), len(operators)))
        """[cells, homes]: the mean number of users with data, over the last seconds."""
        self.is_behind = False
        """Whether the last slot began later than figures last."""
        self._pacer, self._observer = pacer, observer
        self._slot_s = self.city.scenario.slot_ms / 1000
        self._valid_s = clients[0].genesis.rules.max_age_slots * self._slot_s
        self._unanswered = {name: deque[tuple[float, Outcome]]() for name in self.controllers}
        """Each with the time at which its slot ended. It waits as long as figures last."""
        self._certified_slot = 0
        self._failure: Exception | None = None
        for name, controller in self.controllers.items():
            controller.on_report = functools.partial(self._answered, name)

    @property
    def throughput_kbps(self) -> Floats:
        return _kbps(self.steered)

    @property
    def isolated_throughput_kbps(self) -> Floats:
        return _kbps(self.alone)

    @property
    def dropped_bits(self) -> int:
        return round(self.steered.experience.dropped_bits)

    def figures(self) -> tuple[SchemeFigures, SchemeFigures]:
        """Under steering, and going alone."""
        operators = self.registered.operators
        return (
            figures_of(self.steered, self.alone, operators),
            figures_of(self.alone, self.alone, operators),
        )

    @property
    def is_idle(self) -> bool:
        return not any(self._unanswered.values())

    async def open(self) -> None:
        opened = (controller.open() for controller in self.controllers.values())
        for answer in await asyncio.gather(*opened, return_exceptions=True):
            if isinstance(answer, BaseException):
                raise answer

    async def close(self) -> None:
        """Together, since a bill needs both its host's count and its home's."""
        await asyncio.gather(*(controller.close() for controller in self.controllers.values()))
        self._give_up(math.inf)
        if self._failure is not None:
            raise self._failure

    async def run(self, start_s: float, slots: int | None) -> None:
        """Until the last slot, a stop, or another mode."""
        is_lockstep = self.city.scenario.lockstep
        while self.slots != slots and self.mode == "steering" and self._failure is None:
            due_s = monotonic() if is_lockstep else start_s + self.slots * self._slot_s
            await self._pacer.until(due_s)
            await self._until_answered(due_s + (self._valid_s if is_lockstep else self._slot_s / 2))
            if self._pacer.stopped_s is not None:
                break
            self.is_behind = not is_lockstep and monotonic() > due_s + self._valid_s
            outcomes = self._play(due_s)
            if not is_lockstep:
                await self._pacer.until(due_s + self._slot_s)
            self._end(outcomes)

    async def _until_answered(self, when_s: float) -> None:
        waiting = [asyncio.create_task(one.ready()) for one in self.controllers.values()]
        try:
            await self._pacer.until_done(waiting, when_s)
        finally:
            for task in waiting:
                task.cancel()
            await asyncio.gather(*waiting, return_exceptions=True)

    def _play(self, due_s: float) -> list[Outcome]:
        outcomes = [
            Outcome(self.name, name, one.core.next_slot, due_s, on_time=one.is_pooled)
            for name, one in self.controllers.items()
        ]
        self.engine.play()
        usage, operators = self.steered.usage, self.registered.operators
        for outcome in outcomes:
            is_host = usage.host == operators.index(outcome.operator)
            outcome.delivered_bits = round(usage.bits[is_host].sum())
        network_ms = np.bincount(self.city.cell_operator)[usage.host] * 1000 * self._slot_s
        np.add.at(self._airtime_sum, (usage.host, usage.user), usage.airtime_ms / network_ms)
        kept = math.exp(-self._slot_s / _SHOWN_OVER_S)
        self.recent_crowds *= kept
        crowds = (1 - kept) * usage.waited_s / self._slot_s
        np.add.at(self.recent_crowds, (usage.cell, usage.home), crowds)
        return outcomes

    def _end(self, outcomes: list[Outcome]) -> None:
        now_s = monotonic()
        self._give_up(now_s - self._valid_s)
        for outcome in outcomes:
            self._unanswered[outcome.operator].append((now_s, outcome))
        for name, controller in (self.controllers | self._own).items():
            ids, crowds = self.steered.crowds_of(self.registered.operators.index(name))
            controller.end_slot(dict(zip(ids.tolist(), crowds.tolist(), strict=True)))
        if any(controller.mode != "steering" for controller in self.controllers.values()):
            self.catch_up_soon()

    def _answered(self, operator: str, report: ReportOutcome) -> None:
        """A report holds all the slots that had ended when it was first sent."""
        assert report.sent_s is not None
        if report.error is None and self._unanswered[operator]:
            self.certified_slots += report.slot > self._certified_slot
            self._certified_slot = max(self._certified_slot, report.slot)
        self._tell(operator, report.sent_s, report.verified_s, report.error)

    def _give_up(self, ended_by_s: float) -> None:
        for name, controller in self.controllers.items():
            error = controller.last_error or DroppedError("no answer came while the figures lasted")
            self._tell(name, ended_by_s, None, error)

    def _tell(
        self, operator: str, ended_by_s: float, verified_s: float | None, error: Exception | None
    ) -> None:
        waiting = self._unanswered[operator]
        while waiting and waiting[0][0] <= ended_by_s:
            ended_s, outcome = waiting.popleft()
            outcome.sent_s, outcome.verified_s, outcome.error = ended_s, verified_s, error
            # This runs in the controller's own task too, which an exception would end.
            try:
                self._observer(outcome)
            except Exception as failure:
                self._failure = self._failure or failure


def _kbps(scheme: CityScheme) -> Floats:
    return scheme.experience.user_bits / (scheme.experience.seconds or 1) / 1000
