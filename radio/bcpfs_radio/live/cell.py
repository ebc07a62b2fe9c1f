"""One region's air interface, without I/O: what each slot offers, and what was made of it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from msgspec.structs import replace

from bcpfs_contracts.common.genesis import Mode
from bcpfs_radio.live.baseline import Air, SlotBaseline, TtiBaseline, whole_band_bps
from bcpfs_radio.model import ttis
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Flags
from bcpfs_radio.world import RegionModel

_CHUNK_LINKS = 8192  # Drawn at a time: enough to spread the cost, too few to delay a slot.


class Totals(NamedTuple):
    """Means over some slots."""

    slots: int
    throughput_kbps: Floats  # [users]
    isolated_throughput_kbps: Floats  # [users]
    airtime: Floats  # [operators, users]: the part of each channel that each user had

    def since(self, earlier: Self) -> "Totals":
        """Over only the slots after `earlier` was taken."""
        slots = self.slots - earlier.slots
        pairs = zip(self[1:], earlier[1:], strict=True)
        return Totals(
            slots, *((now * self.slots - old * earlier.slots) / max(slots, 1) for now, old in pairs)
        )


class Cell:
    """Each slot: `begin` and `schedule_alone`, which runs the baseline; and then the real service.

    In the paper's mode that is `serve` or `fall_back` for each operator; in instant mode, `play`.
    """

    def __init__(self, region: RegionModel, bandwidth_hz: Ints) -> None:
        """`bandwidth_hz` is [operators]."""
        users, operators = len(region.users), len(bandwidth_hz)
        self.region, self.scenario = region, region.scenario
        self.buffers = region.buffers()
        self.slots = 0
        self.delivered_bps_sum = np.zeros(users)
        self.isolated_bps_sum = np.zeros(users)
        self.granted_bps_sum = 0
        self.realised_bps_sum = 0  # what the channel bore of it when the grants arrived
        self.bandwidth_hz = bandwidth_hz
        self._airtime_sum = np.zeros((operators, users))
        self._isolated_buffers = region.buffers()
        self._baseline = self._new_baseline()
        self._coming = self._draw()
        self._air: Air | None = None
        self._rates: ttis.SlotRates | None = None

    @property
    def throughput_kbps(self) -> Floats:
        return self.delivered_bps_sum / max(self.slots, 1) / 1000

    @property
    def isolated_throughput_kbps(self) -> Floats:
        return self.isolated_bps_sum / max(self.slots, 1) / 1000

    def totals(self) -> Totals:
        airtime = self._airtime_sum / max(self.slots, 1)
        return Totals(self.slots, self.throughput_kbps, self.isolated_throughput_kbps, airtime)

    def adopt(self, mode: Mode) -> None:
        """Between two slots. If the mode brings another TTI, the baseline starts afresh on it."""
        old, self.scenario = self.scenario, replace(self.scenario, mode=mode)
        self.scenario.check_slot()
        if (old.is_by_tti, old.ttis) != (self.scenario.is_by_tti, self.scenario.ttis):
            self._baseline = self._new_baseline()

    def _new_baseline(self) -> SlotBaseline | TtiBaseline:
        kind = TtiBaseline if self.scenario.is_by_tti else SlotBaseline
        return kind(self.scenario, self.region.home, len(self.bandwidth_hz))

    def _draw(self) -> Iterator[tuple[Ints, Flags, Ints]]:
        scenario, channel = self.scenario, self.region.channel
        links = len(self.bandwidth_hz) * len(self.region.users) * scenario.subband_count
        count = 1 if scenario.csi_age_ms else max(1, _CHUNK_LINKS // links)
        demand = self.region.demand()
        while True:
            arrivals = demand.take(count)
            if scenario.csi_age_ms:
                snr_micro = ttis.reported_snr_micro(channel, scenario, self.slots + 1)[None]
            else:
                snr_micro = channel.snr_micro(self.slots + 1, count)
            yield from zip(snr_micro, arrivals.present, arrivals.bits, strict=True)

    def begin(self) -> Air:
        """The next slot, however often it is asked for before `schedule_alone`."""
        if self._air is None:
            snr_micro, present, bits = next(self._coming)
            backlog_bps = self.buffers.arrive(present, bits)
            self._air = Air(self.slots + 1, snr_micro, present, bits, backlog_bps)
        return self._air

    def schedule_alone(self, air: Air) -> None:
        """Run the baseline's slot. This is what makes the slot count."""
        if isinstance(self._baseline, SlotBaseline):
            self._rates = None
            served_bps = self._baseline.play(air, self.bandwidth_hz, self._isolated_buffers)
        else:
            self._rates = self._slot_rates(air, 0)
            served_bps = self._baseline.play(air, self._rates, self._isolated_buffers)
        self.isolated_bps_sum += served_bps
        self.slots, self._air = air.slot, None

    def _slot_rates(self, air: Air, delay_ms: float) -> ttis.SlotRates:
        channel = self.region.channel
        return ttis.slot_rates(channel, self.scenario, self.bandwidth_hz, air.slot, delay_ms)

    def serve(self, air: Air, operator: int, user: int, granted_bps: int, delay_ms: float) -> float:
        """Carry out a grant for a slot's length, from `delay_ms` into the slot. Returns bit/s."""
        if self._rates is None:
            rate_bps = self._frozen_bps(air, operator, user, delay_ms)
        else:
            rates = self._slot_rates(air, delay_ms) if delay_ms else self._rates
            rate_bps = ttis.granted_bps(rates, operator, user)
        self.granted_bps_sum += granted_bps
        self.realised_bps_sum += rate_bps
        delivered_bps = self.buffers.serve(user, rate_bps)
        self.delivered_bps_sum[user] += delivered_bps
        self._airtime_sum[operator, user] += 1
        return delivered_bps

    def _frozen_bps(self, air: Air, operator: int, user: int, delay_ms: float) -> int:
        """By the true channel, since a grant's rate is only what somebody reported."""
        snr_micro = air.snr_micro[operator, user]
        if delay_ms and not self.region.channel.holds(air.slot, delay_ms):
            snr_micro = self.region.channel.link_snr_micro(air.slot, operator, user, delay_ms)
        bandwidth_hz = self.bandwidth_hz[operator]
        return int(whole_band_bps(self.scenario, np.array([snr_micro]), bandwidth_hz)[0])

    def fall_back(self, operator: int) -> tuple[int, float]:
        """Serve the operator's own users. Returns who got most, or -1, and all the bit/s."""
        served_bps = self._baseline.fall_back(operator, self.buffers)
        self.delivered_bps_sum += served_bps
        total_bps = float(served_bps.sum())
        # A fallback's TTIs are not kept, so its slot is put down to its users by their bits.
        self._airtime_sum[operator] += served_bps / (total_bps or 1)
        return int(served_bps.argmax()) if total_bps else -1, total_bps

    def play(self, air: Air, odus: Sequence[ttis.Decide]) -> Floats:
        """Let each O-DU decide its TTIs. Returns the bits [operators, users] that arrived."""
        assert self._rates is not None
        tti_ms = self.scenario.tti_length_ms
        carried = ttis.play_slot(self._rates, air.present, self.buffers, odus, tti_ms)
        self.delivered_bps_sum += carried.bits.sum(axis=0) * 1000 / self.scenario.slot_ms
        self._airtime_sum += carried.airtime
        return carried.bits
