"""The air TTI by TTI: what a scheduler sees of it, and what comes of its choices.

The channel is sampled as each TTI starts. Every scheduler sees it as it was `csi_age_ms` before,
and codes for the rate that it sees. What arrives is the lesser of that rate and the one that the
channel now bears, as with an ideal rateless code: a channel that has improved gives nothing more.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcpfs_contracts.arithmetic.rates import rate_bps
from bcpfs_contracts.edge_chain.instant.commitment import highest_rate_bps
from bcpfs_radio.model.channel import Channel, Ints
from bcpfs_radio.model.fading import Floats, Singles
from bcpfs_radio.model.traffic import Buffers, Flags
from bcpfs_radio.scenario.settings import Scenario

Rates = NDArray[np.uint32]

Decide = Callable[[Rates, Ints | None], Ints]
"""One O-DU. From rates [ttis, subbands, users], and each queue's bits or None for full buffers, to
the users served [ttis, subbands], or -1. With queues, `ttis` is 1."""


class SlotRates(NamedTuple):
    """Bit/s on each subband, [operators, ttis, subbands, users]. Never change them in place."""

    seen_bps: Rates
    borne_bps: Rates
    """What arrives of a transmission at the rate that was seen."""


class Carried(NamedTuple):
    """One slot, [operators, users]."""

    bits: Floats
    airtime: Floats
    """The part of the operator's TTIs and subbands that was spent on the user."""


def whole_band_bps(scenario: Scenario, snr_micro: Ints, bandwidth_hz: Ints | None = None) -> Ints:
    """The rates that the paper's contracts make of these SNRs."""
    return rate_bps(
        snr_micro,
        model=scenario.model,
        profile=scenario.profile,
        bandwidth_hz=scenario.bandwidth_hz if bandwidth_hz is None else bandwidth_hz,
        cqi_table=scenario.cqi_table,
        cqi_mapping=scenario.cqi_mapping,
    )


def slot_rates(
    channel: Channel,
    scenario: Scenario,
    bandwidth_hz: Ints,  # [operators]
    slot: int,
    delay_ms: float = 0.0,
) -> SlotRates:
    """The TTIs of one slot's length, from `delay_ms` after the start of `slot`."""
    start_ms = (slot - 1) * scenario.slot_ms + delay_ms
    times_ms = start_ms + np.arange(scenario.ttis) * scenario.tti_length_ms
    now_bps = _rates_bps(channel.snr_at(times_ms), scenario, bandwidth_hz)
    if not scenario.csi_age_ms:
        return SlotRates(now_bps, now_bps)
    earlier_ms = np.maximum(times_ms - scenario.csi_age_ms, 0)
    seen_bps = _rates_bps(channel.snr_at(earlier_ms), scenario, bandwidth_hz)
    return SlotRates(seen_bps, np.minimum(seen_bps, now_bps))


def _rates_bps(snr: Singles, scenario: Scenario, bandwidth_hz: Ints) -> Rates:
    """Link adaptation. It is the O-DU's own, so it need not have the contracts' exact integers."""
    subbands = scenario.subband_count
    rates_bps = np.empty((len(snr), scenario.ttis, subbands, snr.shape[-1]), np.uint32)
    for operator, band_hz in enumerate(bandwidth_hz.tolist()):
        scaled = _efficiency(snr[operator], scenario)
        scaled *= band_hz / subbands
        scaled += 0.5
        # Rounded down to single precision, which would otherwise round 2^32 - 1 up.
        highest_bps = highest_rate_bps(band_hz, subbands) >> 8 << 8
        rates_bps[operator] = np.minimum(scaled, highest_bps, out=scaled)
    return rates_bps


def _efficiency(snr: Singles, scenario: Scenario) -> Singles:
    """Bit/s per Hz."""
    if scenario.model == "cqi":
        per_mhz = rate_bps(
            np.rint(snr * 1e6).astype(np.int64),
            model="cqi",
            profile="default",
            bandwidth_hz=10**6,
            cqi_table=scenario.cqi_table,
            cqi_mapping=scenario.cqi_mapping,
        )
        return (per_mhz / 1e6).astype(np.float32)
    nats = snr if scenario.model == "linear" else np.log(snr + 1)
    bits: Singles = nats * np.float32(1 / math.log(2))
    return bits


def play_slot(
    rates: SlotRates, present: Flags, buffers: Buffers, odus: Sequence[Decide], tti_ms: float
) -> Carried:
    """Let each operator's O-DU have its slot, after `buffers.arrive`.

    O-DUs see the queues as they were when the TTI began, and not each other's choices. If two pick
    one user they both spend the airtime, and together deliver no more than its queue.
    """
    operators, ttis, subbands, users = rates.seen_bps.shape
    seen_bps = rates.seen_bps if present.all() else rates.seen_bps * present
    bits, spent = np.zeros((2, operators, users))
    if buffers.full:
        for operator, decide in enumerate(odus):
            chosen = decide(seen_bps[operator], None).ravel()
            rows = np.flatnonzero(chosen >= 0)
            borne_bps = rates.borne_bps[operator].take(rows * users + chosen[rows])
            arrived_bps = borne_bps * present[chosen[rows]]
            bits[operator] = np.bincount(chosen[rows], arrived_bps, users) * tti_ms / 1000
            spent[operator] = np.bincount(chosen[rows], minlength=users)
        return Carried(bits, spent / (ttis * subbands))
    for tti in range(ttis):
        known_bits = buffers.known_bits()
        for operator, decide in enumerate(odus):
            chosen = decide(seen_bps[operator, tti : tti + 1], known_bits)
            for subband, user in enumerate(chosen[0].tolist()):
                if user >= 0:
                    room_bits = rates.borne_bps.item(operator, tti, subband, user) * tti_ms / 1000
                    bits[operator, user] += buffers.send(user, room_bits)
                    spent[operator, user] += 1
    return Carried(bits, spent / (ttis * subbands))


def granted_bps(rates: SlotRates, operator: int, user: int) -> int:
    """What the paper's grant, of the whole band for the whole slot, carries to its user."""
    borne_bps = rates.borne_bps[operator, :, :, user]
    return round(int(borne_bps.sum(dtype=np.int64)) / len(borne_bps))


def reported_snr_micro(channel: Channel, scenario: Scenario, slot: int) -> Ints:
    """The paper's report [operators, users]: the mean over the band, as old as all CSI is."""
    age_ms = min(scenario.csi_age_ms, (slot - 1) * scenario.slot_ms)
    whole_slots, rest_ms = divmod(-age_ms, scenario.slot_ms)
    snr_micro: Ints = channel.snr_micro(slot + int(whole_slots), 1, rest_ms)[0]
    return snr_micro
