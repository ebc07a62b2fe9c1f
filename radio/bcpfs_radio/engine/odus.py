"""The O-DUs of a pool's cells, in each mode, whichever radio and chain they stand between.

A radio numbers a region's users from 0, by their *places*; the chain knows them by their ids.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np

from bcpfs_contracts.common.transactions import HomeCount, Received
from bcpfs_node.client import pack_csi
from bcpfs_node.client.scheduling.core import EndedSlot, SchedulerCore
from bcpfs_node.client.scheduling.grants import GrantCore
from bcpfs_node.client.scheduling.record import Slot
from bcpfs_node.client.scheduling.scheduler import Scheduler
from bcpfs_node.schema.core import PackedCsi
from bcpfs_radio.engine.air import Air
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Buffers, Flags
from bcpfs_radio.model.ttis import Carried, Rates, play_slot

AnyScheduler = Scheduler | SchedulerCore


def lag_slots(delay_ms: float, slot_ms: int) -> int:
    """Instant mode's weights for slot n count the slots up to n − this.

    A report leaves as the next slot begins, so even a chain with no delay misses that one.
    """
    return 1 + max(math.ceil(delay_ms / slot_ms), 1)


def whole_bits(bits: Floats) -> Ints:
    """As an O-DU counts them."""
    return np.ceil(bits.round(6)).astype(np.int64)


class Roster:
    """Who is who in a region. Unless told otherwise, the users' ids are 1, 2, … by their places."""

    def __init__(self, operators: Sequence[str], home: Ints, *, sends_counts: bool = False) -> None:
        self.operators, self.home = operators, home
        self.sends_counts = sends_counts
        """Whether each home tells the chain what its users got from its rivals."""
        self.assign(np.arange(1, len(home) + 1))

    def assign(self, user_ids: Ints) -> None:
        self.user_ids = user_ids
        self.place_of = {user_id: place for place, user_id in enumerate(user_ids.tolist())}
        self._by_id = user_ids.argsort()

    def columns(self, present: Flags) -> Ints:
        """The places of the users who are there, by ascending id, as a report lists them."""
        return self._by_id[present[self._by_id]]


class PaperOdus:
    """Each slot: report `csi` and what each core owes, serve the grants, and call `served`."""

    def __init__(self, roster: Roster) -> None:
        self.roster, self.cores = roster, [GrantCore() for _ in roster.operators]

    def csi(self, air: Air, buffers: Buffers) -> list[PackedCsi]:
        users = self.roster.columns(air.present)
        shared = pack_csi(
            self.roster.user_ids[users],
            (),
            is_uplink=buffers.uplink[users] if buffers.uplink.any() else None,
            backlog_bytes=None if buffers.full else buffers.backlog_bytes[users],
        )
        rows = air.snr_micro.take(users, axis=1).astype("<i8", copy=False)
        return [
            PackedCsi(shared.users, row.tobytes(), b"", shared.is_uplink, shared.backlog_bytes)
            for row in rows
        ]

    def served(self, slot: int, users: Ints, bits: Ints) -> None:
        """Both are [cells]: the user of the grant that was served, or -1, and what reached it."""
        roster = self.roster
        received: list[list[Received]] = [[] for _ in self.cores]
        for cell, (user, amount) in enumerate(zip(users.tolist(), bits.tolist(), strict=True)):
            if user < 0:
                continue
            self.cores[cell].served(slot, amount)
            if amount and (home := roster.home[user]) != cell:
                user_id = roster.user_ids.item(user)
                received[home].append(Received(roster.operators[cell], user_id, amount))
        if roster.sends_counts:
            for core, entries in zip(self.cores, received, strict=True):
                core.counted(HomeCount(slot, tuple(entries)))


class TtiOdus(Protocol):
    """O-DUs that decide every TTI of a slot, once they have been told of its start."""

    def decide(self, cell: int, rates_bps: Rates, backlog_bits: Ints | None) -> Ints:
        """See `ttis.Decide`. All cells see the queues as they were when the TTI began."""


def play_ttis(air: Air, buffers: Buffers, odus: TtiOdus) -> Carried:
    cells = [partial(odus.decide, cell) for cell in range(len(air.radio.bandwidth_hz))]
    return play_slot(air.rates, air.present, buffers, cells, air.radio.scenario.tti_length_ms)


class InstantOdus:
    """Each is the client's own scheduler: on a node, or its bare core over a local chain."""

    def __init__(self, roster: Roster, schedulers: Sequence[AnyScheduler]) -> None:
        self.roster, self.schedulers = roster, schedulers

    def begin_slot(self, present: Flags) -> list[Slot]:
        self._users = self.roster.columns(present)
        self._is_everyone = np.array_equal(self._users, np.arange(len(present)))
        self._user_of_column = np.append(self._users, -1)
        return [one.begin_slot(self.roster.user_ids[self._users]) for one in self.schedulers]

    def decide(self, cell: int, rates_bps: Rates, backlog_bits: Ints | None) -> Ints:
        if not self._is_everyone:
            rates_bps = rates_bps.take(self._users, axis=2)
            backlog_bits = None if backlog_bits is None else backlog_bits[self._users]
        return self._user_of_column[self._columns(self.schedulers[cell], rates_bps, backlog_bits)]

    def _columns(
        self, scheduler: AnyScheduler, rates_bps: Rates, backlog_bits: Ints | None
    ) -> Ints:
        if backlog_bits is None:
            return scheduler.decide_many(rates_bps)
        return scheduler.decide(rates_bps[0], backlog_bits)[None]

    def end_slot(self, bits: Ints) -> list[EndedSlot]:
        """`bits` [cells, users] are all that arrived. Cores leave their slots to be reported."""
        by_cell = bits[:, self._users]
        counts = dict(zip(self.roster.operators, by_cell, strict=True))
        pairs = zip(self.schedulers, by_cell, strict=True)
        ended = [
            one.end_slot(own, counts if self.roster.sends_counts else None) for one, own in pairs
        ]
        return [slot for slot in ended if slot is not None]
