"""An O-DU of the paper's mode without I/O: what it owes the chain for the grants that it served."""

from collections import deque
from typing import NamedTuple

from bcpfs_contracts.common.transactions import MAX_DELIVERIES, Delivery, HomeCount
from bcpfs_contracts.edge_chain.service import OPEN_GRANTS_KEPT


class Owed(NamedTuple):
    delivered: tuple[Delivery, ...]
    counts: tuple[HomeCount, ...] = ()


class GrantCore:
    """A confirmation or a count rides on every report until one of those is certified.

    Past what the chain would still take, the oldest is dropped.
    """

    def __init__(self) -> None:
        self._delivered: deque[Delivery] = deque(maxlen=OPEN_GRANTS_KEPT)
        self._counts: deque[HomeCount] = deque(maxlen=MAX_DELIVERIES)

    def served(self, slot: int, bits: int) -> None:
        self._delivered.append(Delivery(slot, bits))

    def counted(self, count: HomeCount) -> None:
        self._counts.append(count)

    def owed(self) -> Owed:
        """For the next report."""
        return Owed(tuple(self._delivered), tuple(self._counts))

    def certified(self, owed: Owed) -> None:
        """A report that carried these is on the chain."""
        delivered, counts = owed
        while delivered and self._delivered and self._delivered[0].slot <= delivered[-1].slot:
            self._delivered.popleft()
        while counts and self._counts and self._counts[0].slot <= counts[-1].slot:
            self._counts.popleft()
