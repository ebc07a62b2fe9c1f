"""An O-DU's scheduler without I/O: certified weights and CSI in, choices and reports out."""

import secrets
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.arithmetic.rates import MAX_BANDWIDTH_HZ
from bcpfs_contracts.common import limits
from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.common.transactions import HomeCount, ServiceReport
from bcpfs_contracts.edge_chain.choice import Rates, choose
from bcpfs_contracts.edge_chain.instant.commitment import highest_rate_bps, ranking_of
from bcpfs_contracts.edge_chain.packing import ids_in, runs_of
from bcpfs_ledger.blocks import MAX_TRANSACTION_BYTES
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.errors import InputError
from bcpfs_node.client.scheduling.inputs import CsiIntake, UserColumns
from bcpfs_node.client.scheduling.record import Duties, Slot, SlotRecord

_BEHIND_SLOTS = 3
"""So far behind the region's clock, it is no passing delay, and the O-DU skips ahead."""
_AGES_KEPT = 4
_ROOM_BYTES = MAX_TRANSACTION_BYTES - 4096


@dataclass(frozen=True, slots=True)
class EndedSlot:
    number: int
    is_pooled: bool = False
    ttis: int = 0
    """How many were decided."""
    active: bytes = b""
    record: SlotRecord | None = None
    """None if there is nothing to bill."""
    count: HomeCount | None = None


class SchedulerCore:
    """Each slot: `begin_slot`, `decide` for each TTI, `end_slot`, and then its `report`."""

    def __init__(
        self,
        operator: str,
        rules: Rules,
        subbands: int = 1,
        ttis_per_slot: int | None = None,
        first_slot: int = 1,
        random: Random | None = None,
        *,
        bandwidth_hz: int = MAX_BANDWIDTH_HZ,
        own_ids: ArrayLike = (),
    ) -> None:
        """A seeded `random` is for simulations: a rival who can foresee challenges can cheat."""
        ttis = rules.slot_ms if ttis_per_slot is None else ttis_per_slot
        for name, value, most in (
            ("subbands", subbands, limits.MAX_SUBBANDS),
            ("ttis_per_slot", ttis, limits.MAX_TTIS),
            ("subbands × ttis_per_slot", subbands * ttis, limits.MAX_CHOICES),
        ):
            if not 1 <= value <= most:
                raise InputError(f"{name} is {value}, out of the range 1 to {most}")
        self.operator, self.rules, self.subbands, self.ttis = operator, rules, subbands, ttis
        self.next_slot, self.bandwidth_hz = first_slot, bandwidth_hz
        self.own_ids = own_ids
        """Of this operator's users, until weights say who they are."""
        self.newest: tuple[Weights, int] | None = None
        """The weights last observed, and their height."""
        self.held_slots = 0
        """So many are to pass unnumbered and unreported, for the region's clock to catch up."""
        self._accepted: tuple[Weights, int] | None = None
        self._random = random or secrets.SystemRandom()
        self._duties = Duties(operator, _AGES_KEPT * rules.max_age_slots)
        self._columns = UserColumns(operator, subbands)
        self._spare: deque[NDArray[np.uint32]] = deque(maxlen=4)
        """Room for CSI is used again: a fresh page would cost a decision its fault."""
        self._open: SlotRecord | None = None
        self._last_asked: tuple[Rates, Rates | None] | None = None
        self._intake = CsiIntake(ttis, rules.slot_ms)
        self._is_served: Flags | None = None
        """By column; only in a slot that could serve more users than a report may hold."""

    def observe(self, weights: Weights, height: int) -> None:
        """Learn from verified weights what the chain has counted and wants opened."""
        if self.newest is None or height > self.newest[1]:
            self.newest = (weights, height)
            self._spare += (record.rates_bps for record in self._duties.observe(weights))

    def accept(self, weights: Weights, height: int) -> None:
        """`observe` them, and decide by them from the next slot on, unless newer ones come."""
        self.observe(weights, height)
        if self._accepted is None or height > self._accepted[1]:
            self._accepted = (weights, height)

    def skip_slots(self, slots: int) -> None:
        if slots < 0:
            raise InputError("slots cannot be skipped backwards")
        self.next_slot += slots

    def _require_no_slot(self) -> None:
        if self._open is not None:
            raise InputError(f"slot {self._open.slot.number} has not ended")

    def _take_number(self) -> int:
        if self._accepted and self.next_slot + _BEHIND_SLOTS <= self._accepted[0].clock:
            self.next_slot = self._accepted[0].clock + 1
        self.next_slot += 1
        return self.next_slot - 1

    def begin_slot(self, user_ids: ArrayLike | None = None) -> Slot:
        """Latch the weights. `user_ids`, ascending, are the columns of this slot's CSI."""
        self._require_no_slot()
        self._columns.assign(self._region_ids() if user_ids is None else user_ids)
        ids, weights, height = self._columns.ids, None, 0
        if self.held_slots:
            self.held_slots, number = self.held_slots - 1, 0
        else:
            number, (weights, height) = self._take_number(), self._accepted or (None, 0)
        counted = weights.slots.get(self.operator) if weights else None
        if weights and counted is not None and number - counted <= self.rules.max_age_slots:
            slot = Slot(number, ids, height, ranking_of(weights, self.operator, ids))
        else:
            slot = Slot(number, ids, None, self._columns.fallback.ranking(self._is_own()))
        shape = (self.ttis, self.subbands, len(ids))
        room = self._spare.pop() if self._spare else None
        if room is None or room.shape != shape:
            room = np.full(shape, 0, np.uint32)
        self._intake.highest_bps = highest_rate_bps(self.bandwidth_hz, self.subbands)
        is_crowded = min(len(ids), self.ttis * self.subbands) > limits.MAX_SERVED_USERS
        self._is_served = np.zeros(len(ids), bool) if is_crowded else None
        self._rehearse(slot, room[0])
        self._open = SlotRecord(slot, room)
        return slot

    def _rehearse(self, slot: Slot, seen: NDArray[np.uint32]) -> None:
        """The first decision after a report would find the caches cold, and take thrice as long."""
        asked, self._last_asked = self._last_asked, None
        if asked is None or asked[0].shape != seen.shape:
            return
        rates_bps, backlog = asked
        self._intake.copy_rates(rates_bps, seen)
        if backlog is not None:
            self._intake.backlogs_bps(np.zeros(backlog.shape, np.int64), backlog.shape)
        choose(seen, slot.ranking, backlog)[0].copy()

    def _region_ids(self) -> ArrayLike:
        return ids_in(self._accepted[0].users) if self._accepted else np.unique(self.own_ids)

    def _is_own(self) -> Flags:
        if self._accepted is None:
            return np.isin(self._columns.ids, self.own_ids)
        return self._columns.own_by(self._accepted[0])

    @property
    def slot(self) -> Slot:
        return self._record(0).slot

    def _record(self, ttis: int) -> SlotRecord:
        record = self._open
        if record is None:
            raise InputError("no slot has begun: call begin_slot first")
        if len(record.backlogs_bps) + ttis > self.ttis:
            raise InputError(f"a slot has only {self.ttis} TTIs: call end_slot")
        return record

    def choose(self, rates_bps: Rates, backlog_bps: Rates | None) -> tuple[Ints, Ints]:
        """Each row's column and rate. With full buffers, the rows may be those of many TTIs."""
        assert self._open is not None
        return choose(rates_bps, self._open.slot.ranking, backlog_bps)

    def decide(self, rates_bps: ArrayLike, backlog_bits: ArrayLike | None = None) -> Ints:
        """For one TTI: from rates [subbands, users], each subband's column, or -1 for nobody."""
        record = self._record(1)
        seen = record.rates_bps[len(record.backlogs_bps)]
        self._intake.copy_rates(rates_bps, seen)
        backlog = None
        if backlog_bits is not None:
            backlog = self._intake.backlogs_bps(backlog_bits, self._columns.ids.shape)
        self._last_asked = (seen, backlog)
        return self._decide_tti(record, seen, backlog).copy()

    def decide_many(self, rates_bps: ArrayLike, backlog_bits: ArrayLike | None = None) -> Ints:
        """`decide` for several TTIs in turn: each array has one more axis in front."""
        ttis = np.shape(rates_bps)[0] if np.ndim(rates_bps) else 0
        record, users = self._record(ttis), len(self._columns.ids)
        seen = record.rates_bps[len(record.backlogs_bps) :][:ttis]
        self._intake.copy_rates(rates_bps, seen)
        if backlog_bits is None and self._is_served is None:
            record.choices.append(self.choose(seen.reshape(ttis * self.subbands, users), None))
            record.backlogs_bps += [None] * ttis
            return record.choices[-1][0].reshape(ttis, self.subbands).copy()
        backlogs = None
        if backlog_bits is not None:
            backlogs = self._intake.backlogs_bps(backlog_bits, (ttis, users))
        columns = np.empty((ttis, self.subbands), np.int64)
        for tti in range(ttis):
            backlog = None if backlogs is None else backlogs[tti]
            columns[tti] = self._decide_tti(record, seen[tti], backlog)
        return columns

    def _decide_tti(
        self, record: SlotRecord, seen: NDArray[np.uint32], backlog: Rates | None
    ) -> Ints:
        is_served = self._is_served
        if is_served is not None and is_served.sum() + self.subbands > limits.MAX_SERVED_USERS:
            seen *= is_served
        choice = self.choose(seen, backlog)
        record.choices.append(choice)
        record.backlogs_bps.append(backlog)
        if is_served is not None:
            is_served[choice[0][choice[0] >= 0]] = True
        return choice[0]

    def end_slot(
        self,
        delivered_bits: ArrayLike | None = None,
        received_bits: Mapping[str, ArrayLike] | None = None,
    ) -> EndedSlot:
        """Both are by column: what got through on this channel, and what came from each rival."""
        record, columns = self._record(0), self._columns
        received = columns.received(received_bits, self._is_own()) if received_bits else {}
        bits = granted = -(record.summed_bps * -self.rules.slot_ms // (1000 * self.ttis))
        if delivered_bits is not None:
            bits = columns.deliver(delivered_bits, granted)
            record.delivered_bits = None if np.array_equal(bits, granted) else bits
        columns.fallback.count(sum(received.values(), bits), record.has_data)
        self._open, slot, is_billable = None, record.slot, record.is_billable
        if not is_billable:
            self._spare.append(record.rates_bps)
        return EndedSlot(
            slot.number,
            slot.is_pooled,
            len(record.backlogs_bps),
            runs_of(columns.ids[record.has_data]),
            record if is_billable else None,
            None if received_bits is None else columns.count(slot.number, received),
        )

    @property
    def is_in_slot(self) -> bool:
        return self._open is not None

    def idle_slot(self) -> EndedSlot:
        """Spend a slot's number on nothing. Its report fetches weights, and opens samples."""
        self._require_no_slot()
        return EndedSlot(self._take_number())

    def idle_report(self) -> ServiceReport:
        return self.report(self.idle_slot())

    def skip(self, ended: EndedSlot) -> None:
        """In place of `report`, for a slot with nothing to bill. The next takes its count along."""
        self._duties.keep_count(ended.number, ended.count)

    def report(self, ended: EndedSlot) -> ServiceReport:
        """Once for each slot, in order, and as late as may be: it opens what is known by then."""
        service = None
        if ended.record is not None:
            service = ended.record.service()
            self._duties.keep(ended.record)
        room_bytes = _ROOM_BYTES - len(ended.active) - len(encode(service))
        openings = self._duties.openings(ended.number, room_bytes)
        room_bytes -= len(encode(openings))
        return ServiceReport(
            ended.number,
            ended.active,
            service,
            self.newest[1] if self.newest else 0,
            self._random.randbytes(16),
            openings,
            self._duties.counts(ended.number, ended.count, room_bytes),
        )
