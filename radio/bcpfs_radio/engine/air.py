"""The air of a region in which each operator has one cell, and every user hears them all.

Each view of a slot's channel is computed when a scheme first asks for it, and then shared.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bcpfs_contracts.edge_chain.choice import MAX_RATE_BPS
from bcpfs_radio.model import ttis
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Buffers, Flags
from bcpfs_radio.world import RegionModel

_CHUNK_LINKS = 8192  # Drawn at a time: enough to spread the cost, too few to delay a live slot.


class Radio:
    """Where a region's air comes from. A live network may change `scenario` and `bandwidth_hz`."""

    def __init__(self, region: RegionModel, delay_ms: float = 0.0) -> None:
        """`delay_ms` is how late grants are served, if that is known beforehand."""
        self.region, self.scenario, self.delay_ms = region, region.scenario, delay_ms
        self.bandwidth_hz: Ints = np.full(len(region.channel.mean_snr), self.scenario.bandwidth_hz)

    def airs(self) -> Iterator["Air"]:
        links = len(self.bandwidth_hz) * len(self.region.users) * self.scenario.subband_count
        count = 1 if self.scenario.csi_age_ms else max(1, _CHUNK_LINKS // links)
        demand = self.region.demand()
        for first in itertools.count(1, count):
            chunk, arrivals = _Chunk(self, first, count), demand.take(count)
            for row in range(count):
                yield Air(self, first + row, arrivals.present[row], arrivals.bits[row], chunk, row)


class _Chunk:
    """Some slots' SNRs and rates over the whole band, [slots, cells, users]."""

    def __init__(self, radio: Radio, first: int, count: int) -> None:
        self._radio, self._first, self._count = radio, first, count
        self._rates_bps: dict[tuple[float, bytes], Ints] = {}

    @cached_property
    def snr_micro(self) -> Ints:
        channel, scenario = self._radio.region.channel, self._radio.scenario
        if scenario.csi_age_ms:
            return ttis.reported_snr_micro(channel, scenario, self._first)[None]
        return channel.snr_micro(self._first, self._count)

    def rates_bps(self, delay_ms: float) -> Ints:
        radio, snr_micro = self._radio, self.snr_micro
        if (key := (delay_ms, radio.bandwidth_hz.tobytes())) not in self._rates_bps:
            if delay_ms:
                snr_micro = radio.region.channel.snr_micro(self._first, self._count, delay_ms)
            bandwidth_hz = radio.bandwidth_hz[:, None]
            self._rates_bps[key] = ttis.whole_band_bps(radio.scenario, snr_micro, bandwidth_hz)
        return self._rates_bps[key]


@dataclass(frozen=True)
class Air:
    radio: Radio
    slot: int  # of this run, from 1
    present: Flags  # [users]
    arrived_bits: Ints  # [users]
    _chunk: _Chunk
    _row: int
    _by_delay: dict[float, ttis.SlotRates] = field(default_factory=dict)

    @property
    def snr_micro(self) -> Ints:
        """[cells, users], as the paper's O-DUs report it."""
        snr_micro: Ints = self._chunk.snr_micro[self._row]
        return snr_micro

    @property
    def reported_bps(self) -> Ints:
        """[cells, users]: the rates that the paper's contracts make of that report."""
        rates_bps: Ints = self._chunk.rates_bps(0)[self._row]
        return rates_bps

    @property
    def rates(self) -> ttis.SlotRates:
        """In every TTI and subband."""
        if self.radio.scenario.is_by_tti:
            return self._rates_from(0)
        # The frozen radio's rates are the contracts' own, which an O-DU's limit doesn't clip.
        rates_bps = np.minimum(self.reported_bps, MAX_RATE_BPS).astype(np.uint32)[:, None, None]
        return ttis.SlotRates(rates_bps, rates_bps)

    def _rates_from(self, delay_ms: float) -> ttis.SlotRates:
        radio = self.radio
        if delay_ms not in self._by_delay:
            self._by_delay[delay_ms] = ttis.slot_rates(
                radio.region.channel, radio.scenario, radio.bandwidth_hz, self.slot, delay_ms
            )
        return self._by_delay[delay_ms]

    def granted_bps(self, cell: int, user: int, delay_ms: float) -> int:
        """What the true channel bears of a grant, for a slot's length from `delay_ms` into it."""
        radio, channel = self.radio, self.radio.region.channel
        if radio.scenario.is_by_tti:
            return ttis.granted_bps(self._rates_from(delay_ms), cell, user)
        if delay_ms in (0, radio.delay_ms):
            return self._chunk.rates_bps(delay_ms).item(self._row, cell, user)
        if channel.holds(self.slot, delay_ms):
            return self.reported_bps.item(cell, user)
        snr_micro = np.array([channel.link_snr_micro(self.slot, cell, user, delay_ms)])
        return ttis.whole_band_bps(radio.scenario, snr_micro, radio.bandwidth_hz[cell]).item()

    def serve(self, users: Ints, buffers: Buffers, delay_ms: float = 0.0) -> Floats:
        """Give each cell's whole slot to its user, or to nobody for -1. Returns bit/s [cells]."""
        served_bps = np.zeros(len(users))
        for cell, user in enumerate(users.tolist()):
            if user >= 0:
                served_bps[cell] = buffers.serve(user, self.granted_bps(cell, user, delay_ms))
        return served_bps

    def by_user(self, users: Ints, served_bps: Floats) -> Floats:
        """The sum of `served_bps` for each user, where `users` says whose each is, or -1."""
        sums = np.bincount(users + 1, served_bps, len(self.present) + 1)
        return sums[1:].astype(np.float64, copy=False)


class Queued(ABC):
    """What every scheme on this air has: queues of its own."""

    def __init__(self, region: RegionModel) -> None:
        self.region, self.buffers = region, region.buffers()
        self.backlog_bps: Ints | None = None
        """As the O-DUs knew it when the slot began; None for full buffers."""

    def begin(self, air: Air) -> None:
        self.backlog_bps = self.buffers.arrive(air.present, air.arrived_bits)

    @abstractmethod
    def play(self, air: Air) -> Floats: ...
