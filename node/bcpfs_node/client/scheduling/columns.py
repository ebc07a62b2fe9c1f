"""The users that an O-DU's CSI has columns for, and what it remembers of each between slots."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common import limits
from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.transactions import MAX_RECEIVED, HomeCount, Received
from bcpfs_contracts.edge_chain.packing import ids_in
from bcpfs_ledger.encoding import NAME_PATTERN
from bcpfs_ledger.errors import InputError
from bcpfs_node.client.scheduling.fallback import Fallback
from bcpfs_node.client.scheduling.inputs import integers


class Columns:
    def __init__(self, operator: str, subbands: int) -> None:
        self._operator, self._subbands = operator, subbands
        self.ids: Ints = np.zeros(0, np.int64)
        self.fallback = Fallback()
        self._late_bits: Ints = np.zeros(0, np.int64)
        self._own: tuple[object, Flags] = (None, np.zeros(0, bool))

    def assign(self, user_ids: ArrayLike) -> None:
        """A user who stays keeps its history, in whichever column."""
        ids = integers("user_ids", user_ids, (np.size(user_ids),)).astype(np.int64)
        if np.array_equal(ids, self.ids):
            return
        if (ids[1:] <= ids[:-1]).any() or (len(ids) and not 0 < ids[0] <= ids[-1] < 1 << 32):
            raise InputError("user_ids must be ids of users, ascending, with none repeated")
        if len(ids) > (most := min(limits.MAX_USERS, limits.MAX_TTI_RATES // self._subbands)):
            raise InputError(f"{self._subbands} subbands take at most {most} users, not {len(ids)}")
        _, new, old = np.intersect1d(ids, self.ids, assume_unique=True, return_indices=True)
        late_bits, average_bits = np.zeros(len(ids), np.int64), np.zeros(len(ids))
        late_bits[new], average_bits[new] = self._late_bits[old], self.fallback.average_bits[old]
        ids.flags.writeable = False
        self.ids, self._late_bits, self.fallback.average_bits = ids, late_bits, average_bits
        self._own = (None, self._own[1])

    def own_by(self, weights: Weights) -> Flags:
        """Which are this operator's users."""
        if self._own[0] != (source := (weights.users, weights.homes, weights.home_of)):
            is_home = np.array([home == self._operator for home in weights.homes], bool)
            own_ids = ids_in(weights.users)[is_home.take(np.frombuffer(weights.home_of, "u1"))]
            self._own = (source, np.isin(self.ids, own_ids))
        return self._own[1]

    def deliver(self, delivered_bits: ArrayLike, granted_bits: Ints) -> Ints:
        """The bits that count in this slot. What exceeds a user's grants waits for its next."""
        given = integers("delivered_bits", delivered_bits, self.ids.shape).astype(np.int64)
        arrived = self._late_bits + given
        bits: Ints = np.minimum(arrived, granted_bits)
        self._late_bits = arrived - bits
        return bits

    def received(self, received_bits: Mapping[str, ArrayLike], is_own: Flags) -> dict[str, Ints]:
        """By rival: what it gave this operator's users."""
        for rival in received_bits:
            if not (isinstance(rival, str) and re.match(NAME_PATTERN, rival)):
                raise InputError(f"in received_bits, {rival!r:.70} is no operator's name")
        return {
            rival: integers("received_bits", bits, self.ids.shape).astype(np.int64) * is_own
            for rival, bits in received_bits.items()
            if rival != self._operator
        }

    def count(self, slot: int, received: Mapping[str, Ints]) -> HomeCount | None:
        entries = [
            Received(rival, *entry)
            for rival, bits in sorted(received.items())
            for entry in zip(self.ids[bits > 0].tolist(), bits[bits > 0].tolist(), strict=True)
        ]
        # Part of a count would deny the rest. With none, the rivals' word is taken.
        return HomeCount(slot, tuple(entries)) if len(entries) <= MAX_RECEIVED else None
