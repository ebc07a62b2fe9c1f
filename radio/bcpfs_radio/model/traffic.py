"""Who is there and what they have to send.

`Demand` is what happens whatever the scheduler does: users come and go, and data arrives. `Buffers`
is what a scheduler makes of it, so each scheduler under comparison gets its own.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.seeds import Seeds, Stream
from bcpfs_radio.scenario.settings import Scenario

Flags = NDArray[np.bool_]

UNLIMITED_BITS = 8 * 10**9
"""The largest buffer, and so what a scheduling request, which names no size, is taken to mean."""

# The shape of a long buffer status report: a geometric scale from 10 bytes to 81 MB.
_BSR_LEVELS_BITS = 8 * np.ceil(np.append(0, np.geomspace(10, 81_338_368, 253))).astype(np.int64)
_BSR_LEVELS_BITS = np.append(_BSR_LEVELS_BITS, UNLIMITED_BITS)


class _OnOff:
    """A two-state Markov process per user, sampled once a slot, starting in its steady state."""

    def __init__(
        self, generator: np.random.Generator, users: int, on_slots: float, off_slots: float
    ) -> None:
        self._generator = generator
        self.share = on_slots / (on_slots + off_slots)
        self._redraw = -np.expm1(-1 / on_slots - 1 / off_slots)
        self._state = generator.random(users) < self.share

    def take(self, count: int) -> Flags:
        # In each slot the process either keeps its state or draws one from the steady state.
        draws = self._generator.random((count, len(self._state)))
        states = np.vstack([self._state, draws < self._redraw * self.share])
        latest = np.maximum.accumulate((draws < self._redraw) * np.arange(1, count + 1)[:, None])
        on = np.take_along_axis(states, latest, axis=0)
        self._state = on[-1]
        return on


@dataclass(frozen=True)
class Arrivals:
    present: Flags  # [slots, users]
    bits: Ints  # [slots, users], arriving at the start of the slot; 0 with full buffers


class Demand:
    """The run's arrivals from slot 1 on. The sizes of the pieces taken make no difference."""

    def __init__(self, scenario: Scenario, seeds: Seeds, users: int) -> None:
        traffic, churn, slot_ms = scenario.traffic, scenario.churn, scenario.slot_ms
        self._users = users
        self._taken = 0
        self._bits_per_slot = 0.0 if traffic.model == "full" else traffic.rate_kbps * slot_ms
        self._presence = self._bursts = None
        if churn is not None:
            stay, away = 1000 * churn.stay_s / slot_ms, 1000 * churn.away_s / slot_ms
            self._presence = _OnOff(seeds.generator(Stream.CHURN), users, stay, away)
        if traffic.model == "bursty":
            burst, pause = traffic.burst_ms / slot_ms, traffic.pause_ms / slot_ms
            self._bursts = _OnOff(seeds.generator(Stream.BURSTS), users, burst, pause)
            self._bits_per_slot = min(self._bits_per_slot / self._bursts.share, UNLIMITED_BITS)

    def take(self, count: int) -> Arrivals:
        """The next `count` slots."""
        shape = (count, self._users)
        present = self._presence.take(count) if self._presence else np.ones(shape, np.bool_)
        sending = present & self._bursts.take(count) if self._bursts else present
        # Differences of a rounded total, so that fractions of a bit add up.
        total_bits = np.floor((self._taken + np.arange(count + 1)) * self._bits_per_slot)
        self._taken += count
        return Arrivals(present, sending * np.diff(total_bits).astype(np.int64)[:, None])


class Buffers:
    """Every user's queue, and what the O-DUs know of it. Each slot: `arrive`, then `serve`.

    A downlink queue is at the network's side, so it is known exactly. An uplink queue is in the
    handset: new data in a buffer thought empty raises a scheduling request (SR), which is heard a
    slot later, and each transmission carries a buffer status report (BSR), rounded up to its scale.
    """

    def __init__(self, scenario: Scenario, users: int) -> None:
        traffic = scenario.traffic
        self.full = traffic.model == "full"
        self.uplink: Flags = np.full(users, traffic.direction == "uplink")
        if traffic.direction == "mixed":
            self.uplink[1::2] = True
        self.queued_bits: Floats = np.zeros(users)  # A narrow subband carries part of a bit.
        self.backlog_bytes: Ints = np.zeros(users, np.int64)  # as the O-DUs know it
        self.offered_bits = self.dropped_bits = 0
        self._slot_ms = scenario.slot_ms
        self._announced_bits: Ints = np.zeros(users, np.int64)
        self._limit_bits = 8 * traffic.buffer_bytes

    def arrive(self, present: Flags, bits: Ints) -> Ints | None:
        """Start a slot. Returns `backlog_bps` as the O-DUs know it, or None for full buffers."""
        if self.full:
            return None
        requests = (self._announced_bits == 0) & (self.queued_bits > 0)
        self._announced_bits = np.where(requests, UNLIMITED_BITS, self._announced_bits) * present
        self.offered_bits += int(bits.sum())
        offered = self.queued_bits + bits
        self.queued_bits = np.minimum(offered, self._limit_bits) * present
        self.dropped_bits += int((offered - self.queued_bits).sum())
        self.backlog_bytes = (self.known_bits() + 7) // 8
        backlog_bps: Ints = -(self.backlog_bytes * -8000 // self._slot_ms)
        return backlog_bps

    def known_bits(self) -> Ints:
        """Each queue as the O-DUs know it now."""
        queued_bits = np.ceil(self.queued_bits).astype(np.int64)
        return np.where(self.uplink, self._announced_bits, queued_bits)

    def serve(self, user: int, rate_bps: int) -> float:
        """Give a user one operator's slot at this rate. Returns the rate that it had data for."""
        if self.full:
            return rate_bps
        return self.send(user, -(rate_bps * -self._slot_ms // 1000)) * 1000 / self._slot_ms

    def send(self, user: int, room_bits: float) -> float:
        """One transmission from a finite queue. Returns the bits that there were to send."""
        queued_bits = float(self.queued_bits[user])
        sent_bits = min(queued_bits, room_bits)
        self.queued_bits[user] = left_bits = queued_bits - sent_bits
        if room_bits and self.uplink[user]:
            level = _BSR_LEVELS_BITS.searchsorted(math.ceil(left_bits))
            self._announced_bits[user] = _BSR_LEVELS_BITS[level]
        return sent_bits
