"""The rules that need no chain: ours with each operator alone, and a researcher's policy."""

import asyncio
from collections import deque

import numpy as np
from numpy.typing import NDArray

from bcpfs.lab.policy import PolicyFile
from bcpfs.ns3.bridge import Arrivals, Choices, Tti
from bcpfs.ns3.column import Rule
from bcpfs.ns3.modes import ByGrants, ByWeights, bits_of
from bcpfs.ns3.settings import BANDWIDTH_HZ, Ns3Scenario
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.arithmetic.rates import rate_bps
from bcpfs_contracts.edge_chain.choice import MAX_PF_WEIGHT, Ranking, choose
from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_contracts.edge_chain.scheduling import Averages, schedule
from bcpfs_contracts.edge_chain.weighting import credited, estimated_bps


def local_rule(scenario: Ns3Scenario, policy: PolicyFile | None = None) -> Rule:
    """A policy has all the cells, and is as late as the chain. Without one, operators are alone."""
    if scenario.mode == "instant":
        return _LocalWeights(scenario, policy)
    return _PolicyGrants(scenario, policy) if policy else _LoneGrants(scenario)


class _Weigher:
    """Weights from what RLC delivered, averaged by the contract's own functions."""

    def __init__(self, scenario: Ns3Scenario, policy: PolicyFile | None, lag_slots: int) -> None:
        self._scenario, self._policy, self._homes = scenario, policy, scenario.homes
        self._has_data = np.zeros(len(self._homes), bool)
        self._ends = deque([(Averages.zeros(len(self._homes)), self._has_data.copy())], lag_slots)

    def see(self, tti: Tti) -> None:
        self._has_data |= True if tti.backlog_bits is None else tti.backlog_bits > 0

    def count(self, arrivals: Arrivals) -> None:
        scenario, active = self._scenario, self._has_data
        got_bps = bits_of(arrivals, scenario).sum(axis=0) * 1000 // scenario.slot_ms
        received = {user: bps for user, bps in enumerate(got_bps.tolist()) if bps}
        averages = credited(self._ends[-1][0], received, active, scenario.alpha_inverse, 1, 1)
        self._ends.append((averages, active))
        self._has_data = np.zeros_like(active)

    def ranking(self, tti: Tti) -> Ranking:
        (averages, active), scenario, homes = self._ends[0], self._scenario, self._homes
        if self._policy:
            average_bps = estimated_bps(averages, active, scenario.alpha_inverse)
            slot = tti.number // scenario.slot_ms + 1
            weights = self._policy.weights(slot, average_bps, tti.backlog_bits, homes)
        else:
            weights = np.zeros(len(homes))
            for own in homes == np.arange(scenario.operators)[:, None]:
                average_bps = estimated_bps(averages, active & own, scenario.alpha_inverse)
                weights[own] = 1 / np.maximum(average_bps[own], 1)
        return Ranking(np.ceil(weights / (weights.max() or 1) * MAX_PF_WEIGHT).astype(np.int64))


class _LocalWeights(ByWeights):
    def __init__(self, scenario: Ns3Scenario, policy: PolicyFile | None) -> None:
        super().__init__(scenario, pooled=policy is not None)
        self._weigher = _Weigher(scenario, policy, scenario.lag_slots if policy else 1)

    async def choose(self, tti: Tti) -> Choices:
        self._weigher.see(tti)
        return await super().choose(tti)

    async def begin_slot(self, tti: Tti) -> None:
        self._ranking = self._weigher.ranking(tti)

    def decide(self, cell: int, rates_bps: NDArray[np.uint32], backlog_bits: Ints | None) -> Ints:
        backlog = None if backlog_bits is None else backlog_bps(backlog_bits, 1, 1)
        return choose(rates_bps, self._ranking, backlog)[0]

    def end_slot(self, arrivals: Arrivals) -> None:
        self._weigher.count(arrivals)


def _whole_band(tti: Tti, slot_ms: int) -> tuple[Ints, Ints | None]:
    """The rates [cells, users] and backlogs [users] that the contract would make of this CSI."""
    cqi = tti.wideband_cqi.astype(np.int64)
    rates = rate_bps(cqi, cqi >= 0, model="cqi", profile="default", bandwidth_hz=BANDWIDTH_HZ)
    return rates, None if tti.backlog_bits is None else backlog_bps(tti.backlog_bits, 1, slot_ms)


def _at_once(users: Ints) -> asyncio.Future[Ints]:
    future: asyncio.Future[Ints] = asyncio.Future()
    future.set_result(users)
    return future


class _LoneGrants(ByGrants):
    def __init__(self, scenario: Ns3Scenario) -> None:
        super().__init__(scenario, pooled=False)
        self._averages = Averages.zeros(len(scenario.homes))

    def ask(self, tti: Tti) -> asyncio.Future[Ints]:
        rates, backlog = _whole_band(tti, self.scenario.slot_ms)
        selected, _, _, self._averages = schedule(
            self._averages,
            rates,
            profile="default",
            alpha_inverse=self.scenario.alpha_inverse,
            backlog_bps=backlog,
        )
        return _at_once(selected)


class _PolicyGrants(ByGrants):
    def __init__(self, scenario: Ns3Scenario, policy: PolicyFile) -> None:
        super().__init__(scenario, pooled=True)
        self._weigher = _Weigher(scenario, policy, lag_slots=1)

    def ask(self, tti: Tti) -> asyncio.Future[Ints]:
        self._weigher.see(tti)
        rates, backlog = _whole_band(tti, self.scenario.slot_ms)
        return _at_once(choose(rates, self._weigher.ranking(tti), backlog)[0])

    def end_slot(self, arrivals: Arrivals) -> None:
        self._weigher.count(arrivals)
