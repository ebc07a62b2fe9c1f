"""What an O-DU owes the chain beyond each slot's service: openings, and its counts as a home.

Certified weights say which slot was counted last and what is still to open. So whatever a lost
report carried goes into a later one, and nobody has to tell this module of the loss.
"""

from collections import deque

from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.transactions import MAX_DELIVERIES, MAX_OPENINGS, HomeCount, Opening
from bcpfs_ledger.encoding import encode
from bcpfs_node.client.scheduling.record import SlotRecord


class Duties:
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

    def counts(self, slot: int, count: HomeCount | None, room_bytes: int) -> tuple[HomeCount, ...]:
        """For the report of `slot`, whose own is `count`: the newest uncertified that fit."""
        if count is not None:
            self._counts.append((slot, count))
        found: list[HomeCount] = []
        for _, waiting in reversed(self._counts):
            if (room_bytes := room_bytes - len(encode(waiting))) < 0:
                break
            found.append(waiting)
        return tuple(reversed(found))
