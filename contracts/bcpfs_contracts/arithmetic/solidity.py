"""The arithmetic of the paper's Solidity contracts, which the `solidity` profile reproduces.

It is kept with its flaws, since its purpose is to agree bit for bit: a dead channel counts as
0 dB, rates move in steps of 1 kbit/s and priorities in steps of 0.1. It knows one rate model,
linear at 1 MHz, and no user weights.
"""

import numpy as np

from bcpfs_contracts.arithmetic.logarithm import LOG_ZERO, Ints


def rate_kbps(snr_micro: Ints) -> Ints:
    """SNR / 0.693 at 1 MHz, to the nearest kbit/s."""
    as_read: Ints = np.where(snr_micro == 0, 10**6, snr_micro)
    return (1000 * as_read + 346_500) // 693_000


def priority(rate_bps: Ints, throughput_e8: Ints) -> Ints:
    """rate · 10^9 / throughput, or rate · 10^8 before any throughput. Zero never wins."""
    divisor = np.where(throughput_e8 == 0, 10, throughput_e8)
    ratio = rate_bps // 1000 * 10**9 // divisor[..., None, :]
    return np.where(ratio == 0, LOG_ZERO, ratio)
