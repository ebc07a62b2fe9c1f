"""A run of ns-3 under one rule, and the rules that need no chain.

ns-3 takes the place of the engine's air: it makes the channels and carries the bits, and asks in
every TTI whom to serve. The O-DUs, isolated PF and the policy's runner are the engine's own.
"""

import asyncio
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bcpfs.lab.policy import PolicyFile, PolicyRunner
from bcpfs.ns3 import bridge
from bcpfs.ns3.bridge import ANYONE, HARQ_MS, NOBODY, Choices, Pdus, Tti
from bcpfs.ns3.results import ArrivalSums, RuleResult
from bcpfs.ns3.settings import BANDWIDTH_HZ, RBGS, Ns3Scenario
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.arithmetic.rates import rate_bps
from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_contracts.edge_chain.scheduling import Averages
from bcpfs_radio.engine.odus import TtiOdus
from bcpfs_radio.model.references import SlotPf


class Rule(ABC):
    """Decides whom the cells serve. While one of its methods runs, simulated time stands still."""

    def __init__(self, scenario: Ns3Scenario, *, pooled: bool) -> None:
        self.scenario, self.is_pooled = scenario, pooled
        self.everyone = np.ones(len(scenario.homes), bool)

    def slot_of(self, tti: Tti) -> int:
        """From 0."""
        return tti.number // self.scenario.slot_ms

    def everywhere(self, choice: int) -> Choices:
        return np.full((self.scenario.operators, RBGS), choice, np.int32)

    @abstractmethod
    async def choose(self, tti: Tti) -> Choices: ...

    def end_slot(self, bits: Ints, arrivals: Pdus) -> None:  # noqa: B027 - not all keep count
        """What arrived in the slot, and its sums [cells, users]. The last has all that was left."""


class StockPf(Rule):
    """ns-3's own scheduler, with each operator alone."""

    def __init__(self, scenario: Ns3Scenario) -> None:
        super().__init__(scenario, pooled=False)

    async def choose(self, tti: Tti) -> Choices:
        return self.everywhere(ANYONE)


async def run_rule(program: Path, rule: Rule, on_slot: Callable[[float], None]) -> RuleResult:
    """`on_slot` gets the fraction done."""
    scenario = rule.scenario
    sums = ArrivalSums(len(scenario.homes))
    async with bridge.cells(program, scenario, pooled=rule.is_pooled) as cells:
        tti = await cells.next_tti()
        started_s = time.perf_counter()
        for slot in range(1, scenario.slots + 1):
            for _ in range(scenario.slot_ms):
                cells.serve(await rule.choose(tti))
                tti = await cells.next_tti()
            for _ in range(HARQ_MS if slot == scenario.slots else 0):
                cells.serve(rule.everywhere(NOBODY))
                tti = await cells.next_tti()
            arrivals = cells.take_arrivals()
            bits = np.zeros((scenario.operators, len(rule.everyone)), np.int64)
            np.add.at(bits, (arrivals["cell"], arrivals["user"]), arrivals["bits"])
            rule.end_slot(bits, arrivals)
            sums.add(arrivals)
            on_slot(slot / scenario.slots)
        waited_s = time.perf_counter() - started_s - cells.worked_s
    return sums.result(scenario.slots * scenario.slot_ms, cells.worked_s, waited_s)


class ByWeights(Rule):
    """Instant mode: weights hold for a slot, and each cell chooses for each RBG in each TTI."""

    odus: TtiOdus

    @abstractmethod
    async def begin_slot(self, tti: Tti) -> None: ...

    async def choose(self, tti: Tti) -> Choices:
        if tti.number % self.scenario.slot_ms == 0:
            await self.begin_slot(tti)
        cells = enumerate(tti.rates_bps[:, None])
        choices = [self.odus.decide(cell, rates_bps, tti.backlog_bits) for cell, rates_bps in cells]
        return np.concatenate(choices).astype(np.int32)


class ByGrants(Rule):
    """The paper's mode: a cell's whole band goes to one user for a slot, once its grant is in."""

    def __init__(self, scenario: Ns3Scenario, *, pooled: bool) -> None:
        super().__init__(scenario, pooled=pooled)
        # An operator that is alone needs no chain, and so waits for none.
        self.delay_ms = scenario.delay_ms if pooled else 0
        self._asked: deque[asyncio.Future[Ints]] = deque()  # as many as the delay has slots
        self._choices = self.everywhere(NOBODY)

    @abstractmethod
    def ask(self, tti: Tti) -> asyncio.Future[Ints]:
        """Each cell's user, or -1, for the slot that begins with this TTI."""

    async def choose(self, tti: Tti) -> Choices:
        if tti.number % self.scenario.slot_ms == 0:
            self._asked.append(self.ask(tti))
        if (
            tti.number >= self.delay_ms
            and (tti.number - self.delay_ms) % self.scenario.slot_ms == 0
        ):
            self._choices[:] = (await self._asked.popleft())[:, None]
        return self._choices


def local_rule(scenario: Ns3Scenario, policy: PolicyFile | None = None) -> Rule:
    """A policy has all the cells, and is as late as the chain. Without one, operators are alone."""
    return (_LocalWeights if scenario.mode == "instant" else _LocalGrants)(scenario, policy)


def _runner(scenario: Ns3Scenario, policy: PolicyFile | None) -> PolicyRunner:
    lag_slots = scenario.lag_slots if policy else 1
    return PolicyRunner(policy, scenario.rules, scenario.homes, scenario.slot_ms, lag_slots)


class _LocalWeights(ByWeights):
    def __init__(self, scenario: Ns3Scenario, policy: PolicyFile | None) -> None:
        super().__init__(scenario, pooled=policy is not None)
        self.odus = self._runner = _runner(scenario, policy)

    async def begin_slot(self, tti: Tti) -> None:
        self._runner.begin_slot(self.slot_of(tti) + 1, self.everyone, tti.backlog_bits)

    def end_slot(self, bits: Ints, arrivals: Pdus) -> None:
        self._runner.end_slot(bits.sum(axis=0) * 1000 // self.scenario.slot_ms)


class _LocalGrants(ByGrants):
    def __init__(self, scenario: Ns3Scenario, policy: PolicyFile | None) -> None:
        super().__init__(scenario, pooled=policy is not None)
        self._runner = _runner(scenario, policy) if policy else None
        self._alone = SlotPf(scenario.alpha_inverse, Averages.zeros(len(scenario.homes)))

    def ask(self, tti: Tti) -> asyncio.Future[Ints]:
        cqi, queues = tti.wideband_cqi.astype(np.int64), tti.backlog_bits
        rates = rate_bps(cqi, cqi >= 0, model="cqi", profile="default", bandwidth_hz=BANDWIDTH_HZ)
        wanted_bps = None if queues is None else backlog_bps(queues, 1, self.scenario.slot_ms)
        if self._runner:
            self._runner.begin_slot(self.slot_of(tti) + 1, self.everyone, queues)
            users = self._runner.grant(rates, wanted_bps)
        else:
            self._alone, users = self._alone.play(rates, None, wanted_bps)
        granted: asyncio.Future[Ints] = asyncio.Future()
        granted.set_result(users)
        return granted

    def end_slot(self, bits: Ints, arrivals: Pdus) -> None:
        if self._runner:
            self._runner.end_slot(bits.sum(axis=0) * 1000 // self.scenario.slot_ms)
