"""Expectations over Rayleigh fading, where the SNR is exponential around its mean.

The integrals are taken by the trapezoid rule on a logarithmic grid. Their integrands are smooth
and vanish at both ends, so the rule converges exponentially.
"""

import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcpfs_ledger.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Model: TypeAlias = Literal["linear", "shannon"]

_TAIL = 36.0  # Probabilities below exp(-36) are left out.
_FADE_STEP = 0.2
_FADES = np.exp(np.arange(-_TAIL, math.log(2 * _TAIL), _FADE_STEP))
_FADE_WEIGHTS = _FADE_STEP * _FADES * np.exp(-_FADES)


def positive(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in rows of equal length") from None
    if array.size == 0 or not (np.isfinite(array) & (array > 0)).all():
        raise InputError(f"{name} must be positive and finite")
    return array


def channel_matrix(mean_snr: ArrayLike) -> Floats:
    matrix = positive(mean_snr, "mean_snr")
    if matrix.ndim != 2:
        raise InputError(f"mean_snr must be shaped [operators, users], not {list(matrix.shape)}")
    return matrix


def bps_per_nat(bandwidth_hz: float) -> float:
    return float(positive(bandwidth_hz, "bandwidth_hz")) / math.log(2)


def mean_rate_bps(mean_snr: ArrayLike, model: Model, bandwidth_hz: float = 1e6) -> Floats:
    """E[r], with r = B · log2(1 + SNR), or B · SNR / ln 2 in the linear model."""
    return _moment(mean_snr, model, 1) * bps_per_nat(bandwidth_hz)


def rate_variance(mean_snr: ArrayLike, model: Model, bandwidth_hz: float = 1e6) -> Floats:
    """E[r²] − E[r]², in (bit/s)²."""
    variance = _moment(mean_snr, model, 2) - _moment(mean_snr, model, 1) ** 2
    return variance * bps_per_nat(bandwidth_hz) ** 2


def expected_service(average: Floats, mean_snr: Floats, model: Model) -> Floats:
    """The paper's h: what each user expects from a slot, in nat/s/Hz, at fixed averages μ.

    With F_n the distribution of user n's priority r / μ_n on one channel,

        h_n = Σ_channels μ_n ∫ s · F_n'(s) · Π_{m≠n} F_m(s) ds.

    One grid of priorities serves all users, so the cost is linear in their number, and the
    product is a sum of logarithms, so nothing cancels.
    """
    by_channel = np.array([_channel_service(average, channel, model) for channel in mean_snr])
    service: Floats = by_channel.sum(axis=0)
    return service


def _channel_service(average: Floats, mean_snr: Floats, model: Model) -> Floats:
    highest = (_nats(_TAIL * mean_snr, model) / average).max()
    coarse = highest * np.exp(-np.geomspace(0.02, _TAIL + 5, 32))  # falling
    nobody_above = _log_cdf(_fade_needed(coarse, average, mean_snr, model)).sum(axis=1)
    lowest = coarse[min(np.count_nonzero(nobody_above > -_TAIL), len(coarse) - 1)]

    # The winning priority is the more sharply peaked the more users compete, and in the
    # Shannon model the higher the SNR.
    sharpness = 2 + math.log(len(average))
    if model == "shannon":
        sharpness *= max(1.0, math.log1p(mean_snr.max() * sharpness))
    step = 0.5 / sharpness
    priority = highest * np.exp(-np.arange(0, math.log(highest / lowest) + step, step))

    fade = _fade_needed(priority, average, mean_snr, model)  # [priorities, users]
    log_cdf = _log_cdf(fade)
    wins = np.exp(log_cdf.sum(axis=1, keepdims=True) - log_cdf - fade)
    rate = priority[:, None] * average
    fade_per_rate = 1 / mean_snr + (fade if model == "shannon" else 0)
    service: Floats = step * (rate**2 * fade_per_rate * wins).sum(axis=0)
    return service


def _fade_needed(priority: Floats, average: Floats, mean_snr: Floats, model: Model) -> Floats:
    """The SNR over its mean at which each user reaches each priority."""
    rate = priority[:, None] * average
    snr = np.expm1(np.minimum(rate, 100)) if model == "shannon" else rate
    return snr / mean_snr


def _log_cdf(fade: Floats) -> Floats:
    return np.log(-np.expm1(-fade))


def _nats(snr: Floats, model: Model) -> Floats:
    if model not in ("linear", "shannon"):
        raise InputError(f"theory covers the linear and shannon rate models, not {model!r}")
    return np.log1p(snr) if model == "shannon" else snr


def _moment(mean_snr: ArrayLike, model: Model, order: int) -> Floats:
    snr = positive(mean_snr, "mean_snr")[..., None] * _FADES
    moment: Floats = _nats(snr, model) ** order @ _FADE_WEIGHTS
    return moment
