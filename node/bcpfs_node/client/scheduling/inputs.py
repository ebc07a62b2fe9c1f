"""Checks the arrays that an O-DU hands over, and brings its CSI to the form that is hashed."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcpfs_contracts.edge_chain.choice import MAX_RATE_BPS
from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_ledger.errors import InputError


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
