"""What an O-DU saw and chose in each slot, and what it still owes the chain for it.

A slot's record is kept until its rivals' samples have been opened. Certified weights say which slot
was counted last and what is still to open. So whatever a lost report carried goes into a later one,
and nobody has to tell `Duties` of the loss.
"""

from collections import deque
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.transactions import (
    MAX_DELIVERIES,
    MAX_OPENINGS,
    HomeCount,
    Opening,
    Service,
)
from bcpfs_contracts.edge_chain.choice import Ranking, Rates
from bcpfs_contracts.edge_chain.instant.commitment import leaf, opening_of
from bcpfs_contracts.edge_chain.packing import narrowed, runs_of
from bcpfs_ledger import merkle
from bcpfs_ledger.encoding import encode


@dataclass(frozen=True, eq=False)
class Slot:
    """The slot that has begun. Arrays have one value for each column of its CSI."""

    number: int
    """0 while an O-DU that has run ahead waits for the region's clock."""
    user_ids: Ints
    weights_height: int | None
    """Of the certified weights in use; None in a fallback."""
    ranking: Ranking = field(repr=False)

    @property
    def is_pooled(self) -> bool:
        """If not, there are no valid weights, and the operator serves its own users."""
        return self.weights_height is not None

    @property
    def weights(self) -> NDArray[np.uint32]:
        """A user with 0 is not served on this channel."""
        weights, reserve = self.ranking
        return (weights if reserve is None else weights + reserve).astype(np.uint32)

    @property
    def is_held_back(self) -> Flags | None:
        """The users who are served only where nobody else waits, if there are any."""
        return None if self.ranking.reserve is None else self.ranking.reserve > 0


class SlotRecord:
    def __init__(self, slot: Slot, rates_bps: NDArray[np.uint32]) -> None:
        """`rates_bps` is room for the slot's CSI: [ttis, subbands, users]."""
        self.slot, self.rates_bps = slot, rates_bps
        self.backlogs_bps: list[Rates | None] = []
        """For each TTI that has been decided."""
        self.choices: list[tuple[Ints, Ints]] = []
        """Columns and rates served, each for one TTI's subbands or those of several."""
        self.delivered_bits: Ints | None = None
        """By column, once the slot has ended; None if all that was granted arrived."""

    @cached_property
    def served(self) -> tuple[Ints, Ints]:
        """The column, or -1, and the rate served in every TTI and subband. For an ended slot."""
        ttis, subbands, _ = self.rates_bps.shape
        undecided = np.zeros((ttis - len(self.backlogs_bps)) * subbands, np.int64)
        columns, served_bps = zip(*self.choices, (undecided - 1, undecided), strict=True)
        return np.concatenate(columns), np.concatenate(served_bps)

    @cached_property
    def summed_bps(self) -> Ints:
        """By column, the sum of the rates at which it was served. Floats hold it exactly."""
        columns, served_bps = self.served
        sums = np.bincount(columns + 1, served_bps, len(self.slot.user_ids) + 1)
        return sums[1:].astype(np.int64)

    @cached_property
    def has_data(self) -> Flags:
        known = [backlog for backlog in self.backlogs_bps if backlog is not None]
        if len(known) < len(self.backlogs_bps) or not known:
            return np.full(len(self.slot.user_ids), bool(self.backlogs_bps))
        has_data: Flags = np.array(known).max(axis=0) > 0
        return has_data

    @property
    def is_billable(self) -> bool:
        return self.slot.is_pooled and bool(self.summed_bps.any())

    def _csi(self, tti: int) -> tuple[Rates, Rates | None]:
        if tti < len(self.backlogs_bps):
            return self.rates_bps[tti], self.backlogs_bps[tti]
        return np.zeros(self.rates_bps.shape[1:], np.uint32), None

    @cached_property
    def tree(self) -> merkle.Tree:
        """The one dear step. It touches nothing else, so another thread may take it."""
        ttis = len(self.rates_bps)
        if sum(backlog is None for backlog in self.backlogs_bps) < ttis or not self.rates_bps.size:
            return merkle.Tree([leaf(*self._csi(tti)) for tti in range(ttis)])
        # With full buffers the leaves lie end to end, and need no copy.
        data, size = (
            self.rates_bps.astype("<u4", copy=False).data.cast("B"),
            self.rates_bps[0].nbytes,
        )
        leaves = [data[start : start + size] for start in range(0, len(data), size)]
        return merkle.Tree(cast("list[bytes]", leaves))

    def opening(self, tti: int) -> Opening:
        return opening_of(self.slot.number, tti, *self._csi(tti), self.tree)

    def service(self) -> Service:
        assert self.slot.weights_height is not None
        (ttis, subbands, _), (columns, served_bps) = self.rates_bps.shape, self.served
        delivered = self.delivered_bits
        return Service(
            self.slot.weights_height,
            runs_of(self.slot.user_ids),
            ttis,
            subbands,
            np.maximum(columns, 0).astype("<u2").tobytes(),
            narrowed(served_bps),
            self.tree.root,
            b"" if delivered is None else delivered[self.summed_bps > 0].astype("<u8").tobytes(),
        )


class Duties:
    """Beyond each slot's service: openings, and the operator's counts as a home."""

    def __init__(self, operator: str, slots_kept: int) -> None:
        self._operator, self._slots_kept = operator, slots_kept
        self._records: dict[int, SlotRecord] = {}
        """Reported with service, and maybe not settled. Past the bound the oldest is dropped."""
        self._samples: dict[tuple[int, int], int] = {}
        """For each slot and TTI to open, the report under way that opens it, or 0."""
        self._counts: deque[tuple[int, HomeCount]] = deque(maxlen=MAX_DELIVERIES)
        """Each with the first report that carried it."""

    def keep(self, record: SlotRecord) -> None:
        self._records[record.slot.number] = record
        if len(self._records) > self._slots_kept:
            del self._records[next(iter(self._records))]

    def observe(self, weights: Weights) -> list[SlotRecord]:
        """Returns the records that will never be asked for again."""
        counted = weights.slots.get(self._operator, 0)
        carriers = {sample: slot for sample, slot in self._samples.items() if slot > counted}
        named = weights.samples.get(self._operator, ())
        self._samples = {sample: carriers.get(sample, 0) for sample in named}
        while self._counts and self._counts[0][0] <= counted:
            self._counts.popleft()
        oldest = weights.oldest_pending.get(self._operator, counted + 1)
        return [self._records.pop(slot) for slot in list(self._records) if slot < oldest]

    def openings(self, slot: int, room_bytes: int) -> tuple[Opening, ...]:
        """For the report of `slot`: the oldest that fit, of those that no other report carries."""
        found: list[Opening] = []
        for sample, carrier in sorted(self._samples.items()):
            record = self._records.get(sample[0])
            if carrier or record is None or sample[1] >= len(record.rates_bps):
                continue
            opening = record.opening(sample[1])
            room_bytes -= len(opening.rates_bps) + len(opening.backlog_bps) + 512
            if room_bytes < 0 or len(found) == MAX_OPENINGS:
                break
            found.append(opening)
            self._samples[sample] = slot
        return tuple(found)

    def keep_count(self, slot: int, count: HomeCount | None) -> None:
        """It goes with every report until one for `slot` or later is certified."""
        if count is not None:
            self._counts.append((slot, count))

    def counts(self, slot: int, count: HomeCount | None, room_bytes: int) -> tuple[HomeCount, ...]:
        """For the report of `slot`, whose own is `count`: the newest uncertified that fit."""
        self.keep_count(slot, count)
        found: list[HomeCount] = []
        for _, waiting in reversed(self._counts):
            if (room_bytes := room_bytes - len(encode(waiting))) < 0:
                break
            found.append(waiting)
        return tuple(reversed(found))
