"""One slot's channels and arrivals. Each view of them is computed once, for all schedulers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bcpfs.lab.frozen import rates_of
from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.edge_chain.choice import MAX_RATE_BPS
from bcpfs_radio.model import ttis
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Buffers
from bcpfs_radio.world import RegionModel


@dataclass(frozen=True)
class Air:
    region: RegionModel
    bandwidth_hz: Ints  # [operators]
    delay_ms: float
    slot: int
    present: Flags  # [users]

    @cached_property
    def rates(self) -> ttis.SlotRates:
        if self.region.scenario.is_by_tti:
            return self._rates_from(0)
        # The frozen radio's rates are the contracts' own, which an O-DU's limit doesn't clip.
        whole_bps = rates_of(self.reported_snr_micro, self.region.scenario)
        rates_bps = np.minimum(whole_bps, MAX_RATE_BPS).astype(np.uint32)[:, None, None]
        return ttis.SlotRates(rates_bps, rates_bps)

    @cached_property
    def reported_snr_micro(self) -> Ints:
        """[operators, users], as the paper's mode reports it."""
        return ttis.reported_snr_micro(self.region.channel, self.region.scenario, self.slot)

    def serve_grants(self, selected: Ints, buffers: Buffers) -> Floats:
        """Give each operator's whole slot, late, to its user or none. Returns bits [operators]."""
        scenario, bits = self.region.scenario, np.zeros(len(selected))
        for operator, user in enumerate(selected.tolist()):
            if user < 0:
                continue
            if scenario.is_by_tti:
                rate_bps = ttis.granted_bps(self._late_rates, operator, user)
            else:
                rate_bps = self._late_frozen_bps.item(operator, user)
            bits[operator] = buffers.serve(user, rate_bps) * scenario.slot_ms / 1000
        return bits

    @cached_property
    def _late_rates(self) -> ttis.SlotRates:
        return self._rates_from(self.delay_ms) if self.delay_ms else self.rates

    @cached_property
    def _late_frozen_bps(self) -> Ints:
        snr_micro = self.reported_snr_micro
        if self.delay_ms:
            snr_micro = self.region.channel.snr_micro(self.slot, 1, self.delay_ms)[0]
        return rates_of(snr_micro, self.region.scenario)

    def _rates_from(self, delay_ms: float) -> ttis.SlotRates:
        channel, scenario = self.region.channel, self.region.scenario
        return ttis.slot_rates(channel, scenario, self.bandwidth_hz, self.slot, delay_ms)


class Player(Protocol):
    def play(self, air: Air, buffers: Buffers) -> Floats:
        """One slot, whose data has arrived in `buffers`. Returns the bits [users] delivered."""


def by_user(selected: Ints, bits: Floats, users: int) -> Floats:
    """From each operator's user, or -1, and its bits."""
    return np.bincount(selected + 1, bits, users + 1)[1:].astype(np.float64)


def whole_bits(bits: Floats) -> Ints:
    """As an O-DU or a core counts them."""
    return np.ceil(bits.round(6)).astype(np.int64)
