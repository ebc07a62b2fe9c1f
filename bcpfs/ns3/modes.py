"""How each mode turns a scheduler's word into resource block groups, whoever that scheduler is."""

import asyncio
from abc import abstractmethod
from collections import deque

import numpy as np
from numpy.typing import NDArray

from bcpfs.ns3.bridge import NOBODY, Arrivals, Choices, Tti
from bcpfs.ns3.column import Rule
from bcpfs.ns3.settings import Ns3Scenario
from bcpfs_contracts.arithmetic.logarithm import Ints


def bits_of(arrivals: Arrivals, scenario: Ns3Scenario) -> Ints:
    """[cells, users]."""
    bits = np.zeros((scenario.operators, sum(scenario.user_counts)), np.int64)
    np.add.at(bits, (arrivals["cell"], arrivals["user"]), arrivals["bits"])
    return bits


class ByWeights(Rule):
    """Instant mode: weights hold for a slot, and each cell chooses for each RBG in each TTI."""

    @abstractmethod
    async def begin_slot(self, tti: Tti) -> None: ...

    @abstractmethod
    def decide(self, cell: int, rates_bps: NDArray[np.uint32], backlog_bits: Ints | None) -> Ints:
        """From rates [RBGs, users], each RBG's user."""

    async def choose(self, tti: Tti) -> Choices:
        if tti.number % self.scenario.slot_ms == 0:
            await self.begin_slot(tti)
        choices, left = np.empty(tti.rates_bps.shape[:2], np.int32), tti.backlog_bits
        # The cells draw on the queues in the program's order, each seeing what is left.
        for turn in range(len(choices)):
            cell = (tti.number + turn) % len(choices)
            rates_bps = tti.rates_bps[cell]
            users = choices[cell] = self.decide(cell, rates_bps, left)
            if left is not None:
                (rbgs,) = (users >= 0).nonzero()
                taken_bps = np.bincount(users[rbgs], rates_bps[rbgs, users[rbgs]], len(left))
                left = np.maximum(left - taken_bps.astype(np.int64) // 1000, 0)
        return choices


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
