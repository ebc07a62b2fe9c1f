"""From reported channel state to a rate in bit/s, in integers.

    shannon   B · log2(1 + SNR)
    linear    B · SNR / ln 2, the low-SNR form that the paper analyses, up to `MAX_CHANNEL_RATE_BPS`
    cqi       B · the efficiency of the highest CQI that the SNR supports

An SNR supports a CQI whose efficiency is at most log2(1 + SNR / Γ). In the `link` mapping
Γ = −ln(5 · BER) / 1.5 at a BER of 5 · 10^-5, or 7.4 dB: the model of Piro et al. (European Wireless
2010), which ns-3 has as `PiroEW2010`. The `capacity` mapping has Γ = 1, which no receiver reaches;
chains that were stored with it replay with it.

A reported CQI gives its table's efficiency under every model. Callers check the ranges below;
within them nothing overflows.
"""

from bisect import bisect_right
from functools import cache
from typing import Literal

import numpy as np

from bcpfs_contracts.arithmetic import solidity
from bcpfs_contracts.arithmetic.logarithm import FRACTION_BITS, Flags, Ints, log2

RateModel = Literal["shannon", "linear", "cqi"]
Profile = Literal["default", "solidity"]
CqiMapping = Literal["link", "capacity"]

MAX_SNR_MICRO = 10**14
"""80 dB."""
MAX_BANDWIDTH_HZ = 400_000_000
MAX_CHANNEL_RATE_BPS = 10**12
"""Where the linear model saturates: 58 dB at 1 MHz. The other models stay under 1.1 · 10^10."""
MAX_CQI = 15

# 3GPP TS 38.214, CQI tables 1 to 3: the code rates (× 1024) used with each number of bits a symbol.
_CODE_RATES = {
    1: {2: (78, 120, 193, 308, 449, 602), 4: (378, 490, 616), 6: (466, 567, 666, 772, 873, 948)},
    2: {
        2: (78, 193, 449),
        4: (378, 490, 616),
        6: (466, 567, 666, 772, 873),
        8: (711, 797, 885, 948),
    },
    3: {2: (30, 50, 78, 120, 193, 308, 449, 602), 4: (378, 490, 616), 6: (466, 567, 666, 772)},
}
CQI_TABLES = tuple(_CODE_RATES)

# Spectral efficiency by CQI, in the units of `log2`.
_EFFICIENCY = {
    table: np.array([0] + [bits * rate for bits in rows for rate in rows[bits]], np.int64)
    << (FRACTION_BITS - 10)
    for table, rows in _CODE_RATES.items()
}
_LOG_MILLION = int(log2(np.array([10**6], np.int64))[0])
_LN2_E7 = 6_931_472
_GAP_MICRO = {"link": 5_529_366, "capacity": 10**6}


def rate_bps(
    values: Ints,
    is_cqi: Flags | None = None,
    *,
    model: RateModel,
    profile: Profile,
    bandwidth_hz: int | Ints,
    cqi_table: int = 1,
    cqi_mapping: CqiMapping = "capacity",
) -> Ints:
    """The rate, to the nearest bit/s, for each linear SNR × 10^6, or CQI where `is_cqi` is true.

    `bandwidth_hz` broadcasts against `values`. The `solidity` profile turns an SNR into whole
    kbit/s whatever the model and (non-zero) bandwidth, and reads an SNR of 0 as 0 dB: so mark an
    unreported channel by setting its *rate* to 0, or by passing it as CQI 0.
    """
    if profile == "solidity":
        rates = np.minimum(solidity.rate_kbps(values) * 1000, MAX_CHANNEL_RATE_BPS) * (
            bandwidth_hz > 0
        )
    elif model == "shannon":
        rates = _over_band(_capacity(values), bandwidth_hz)
    elif model == "linear":
        rates = _linear(values, bandwidth_hz)
    else:
        supported = np.searchsorted(least_snr_micro(cqi_table, cqi_mapping), values, "right")
        rates = _over_band(_EFFICIENCY[cqi_table][supported], bandwidth_hz)
    if is_cqi is None or not is_cqi.any():
        return rates
    reported = _over_band(_EFFICIENCY[cqi_table][values * is_cqi], bandwidth_hz)
    if profile == "solidity":
        reported = reported // 1000 * 1000
    return np.where(is_cqi, reported, rates)


def cqi_of(
    value: int, is_cqi: bool, cqi_table: int = 1, cqi_mapping: CqiMapping = "capacity"
) -> int:
    """The CQI that a grant carries: the one reported, or the highest that the SNR supports.

    The Shannon and linear models serve channels below the table's range. Those grants carry 1,
    the most robust format, since 0 would tell the radio not to transmit.
    """
    if is_cqi:
        return int(value)
    return bisect_right(least_snr_micro(cqi_table, cqi_mapping), value) or 1


def _capacity(snr_micro: Ints) -> Ints:
    return log2(snr_micro + 10**6) - _LOG_MILLION


@cache
def least_snr_micro(cqi_table: int, cqi_mapping: CqiMapping) -> tuple[int, ...]:
    """The SNR at which each CQI from 1 up begins, found bit by bit: capacity never decreases."""
    below = np.zeros(MAX_CQI, np.int64)
    for bit in reversed(range(32)):
        below += (_capacity(below + (1 << bit)) < _EFFICIENCY[cqi_table][1:]) * (1 << bit)
    gap_micro = _GAP_MICRO[cqi_mapping]
    return tuple(-(-(snr_micro + 1) * gap_micro // 10**6) for snr_micro in below.tolist())


def _over_band(efficiency: Ints, bandwidth_hz: int | Ints) -> Ints:
    return (efficiency * bandwidth_hz + (1 << FRACTION_BITS - 1)) >> FRACTION_BITS


def _linear(snr_micro: Ints, bandwidth_hz: int | Ints) -> Ints:
    # Clipping just past saturation keeps the product below 7 · 10^18.
    saturating = 700_000 * MAX_CHANNEL_RATE_BPS // np.maximum(bandwidth_hz, 1)
    scaled = np.minimum(snr_micro, saturating) * (10 * bandwidth_hz)
    rates: Ints = np.minimum((scaled + _LN2_E7 // 2) // _LN2_E7, MAX_CHANNEL_RATE_BPS)
    return rates
