"""What an O-DU hands over: its arrays, checked, and the users that their columns stand for.

Each user's history, which the fallback's plain PF needs, follows it from column to column.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common import limits
from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.transactions import MAX_RECEIVED, HomeCount, Received
from bcpfs_contracts.edge_chain.choice import MAX_PF_WEIGHT, MAX_RATE_BPS, Ranking
from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_contracts.edge_chain.packing import ids_in
from bcpfs_ledger.encoding import NAME_PATTERN
from bcpfs_ledger.errors import InputError

_WINDOW_SLOTS = 100
"""Short, so that a user who lived on a rival's channel soon has just its due on this one."""
_WIDEST_RATIO = 1 << 20


def integers(name: str, values: ArrayLike, shape: tuple[int, ...]) -> NDArray[Any]:
    array = np.asarray(values)
    if array.shape != shape:
        raise InputError(f"{name} has the shape {array.shape}, where this slot takes {shape}")
    if not array.size:
        return array.astype(np.int64)
    if (kind := array.dtype.kind) == "u":
        return array if array.itemsize < 8 else np.minimum(array, 1 << 62).astype(np.int64)
    if kind != "i":
        raise InputError(f"{name} must hold integers, not {array.dtype}")
    if array.item(array.argmin()) < 0:
        raise InputError(f"{name} holds a negative value")
    return array


class CsiIntake:
    """It looks for the highest value before it clips: that is quicker, and most CSI needs none."""

    def __init__(self, ttis: int, slot_ms: int) -> None:
        self.highest_bps = 0
        self._ttis, self._slot_ms = ttis, slot_ms
        per_s, rest = divmod(1000 * ttis, slot_ms)
        self._per_s = np.array(per_s, np.uint32)
        self._most_plain_bits = -1 if rest else MAX_RATE_BPS // per_s
        """Up to this, a queue's rate is one multiplication, with no rounding and no clipping."""

    def copy_rates(self, rates_bps: ArrayLike, room: NDArray[np.uint32]) -> None:
        given = integers("rates_bps", rates_bps, room.shape)
        if given.size and given.item(given.argmax()) > self.highest_bps:
            given = np.minimum(given, np.int64(self.highest_bps))
        room[...] = given

    def backlogs_bps(self, backlog_bits: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.uint32]:
        """Of the rates' type, so that comparing the two converts neither."""
        bits = integers("backlog_bits", backlog_bits, shape)
        if bits.size and bits.item(bits.argmax()) <= self._most_plain_bits:
            return bits.astype(np.uint32) * self._per_s
        return backlog_bps(bits.astype(np.int64), self._ttis, self._slot_ms).astype(np.uint32)


class Fallback:
    """Plain PF over an operator's own users, for slots without valid weights.

    Its arrays are by column. It is kept up in every slot, so that it can take over in any.
    """

    def __init__(self) -> None:
        self.average_bits: NDArray[np.float64] = np.zeros(0)

    def count(self, bits: Ints, has_data: Flags) -> None:
        self.average_bits += (bits - self.average_bits) * has_data / _WINDOW_SLOTS

    def ranking(self, is_own: Flags) -> Ranking:
        own, weights = self.average_bits[is_own], np.zeros(len(is_own), np.int64)
        own = np.maximum(own, max(own.max(initial=0) / _WIDEST_RATIO, 1e-9))
        weights[is_own] = own.min(initial=np.inf) / own * MAX_PF_WEIGHT
        return Ranking(weights)


class UserColumns:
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
