"""Lockstep: the weights that end each round of reports, so that timing changes no choice.

An O-DU sends its report for a slot only once weights have counted everybody's slot before. So the
first weights that count everybody's slot n count nobody's slot n + 1, and are the same for all.
"""

import asyncio
from collections import deque
from collections.abc import Iterable
from contextlib import aclosing, suppress

from bcpfs_contracts.common.events import Weights
from bcpfs_node.client.scheduling.reporter import MAX_WAITING
from bcpfs_node.client.scheduling.settings import FAILURES, NodeCalls


class Rounds:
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
