"""The paper's solutions for throughput, utility and pooling gain. All use the linear rate model."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bcpfs.theory.rayleigh import Floats, bps_per_nat, channel_matrix, expected_service
from bcpfs_ledger.errors import InputError

MAX_INCLUSION_EXCLUSION_USERS = 20


def harmonic(count: int) -> float:
    """ω(n) = 1 + 1/2 + … + 1/n: the mean of the best of n fades."""
    if count < 1 or count != int(count):
        raise InputError(f"users and operators are counted in whole numbers from 1, not {count}")
    if count > 1000:
        return math.log(count) + np.euler_gamma + 1 / (2 * count) - 1 / (12 * count**2)
    return math.fsum(1 / i for i in range(1, int(count) + 1))


def accurate_bps(mean_snr: ArrayLike, bandwidth_hz: float = 1e6) -> Floats:
    """The "accurate" solution as an integral, stable for thousands of users.

    It is the expected service if throughput were proportional to the user's total mean rate. That
    holds when a user's channels are alike; `fixed_point_bps` doesn't assume it.
    """
    snr = channel_matrix(mean_snr)
    return expected_service(snr.sum(axis=0), snr, "linear") * bps_per_nat(bandwidth_hz)


def inclusion_exclusion_bps(mean_snr: ArrayLike, bandwidth_hz: float = 1e6) -> Floats:
    """The "accurate" solution as a sum over every subset S of the other users, for small cases.

    μ_n = Σ_k Σ_S (−1)^|S| · (r_n² / r_nk) / (r_n / r_nk + Σ_{m∈S} r_m / r_mk)²
    """
    rate = channel_matrix(mean_snr) * bps_per_nat(bandwidth_hz)
    users = rate.shape[1]
    if users > MAX_INCLUSION_EXCLUSION_USERS:
        raise InputError(
            f"the sum has 2^{users - 1} terms for {users} users: "
            f"above {MAX_INCLUSION_EXCLUSION_USERS}, use the integral (accurate_bps)"
        )
    total = rate.sum(axis=0)
    throughput = np.zeros(users)
    for pressure in total / rate:
        for user in range(users):
            sums, signs = pressure[user : user + 1], np.ones(1)
            for other in np.delete(pressure, user):
                sums, signs = np.append(sums, sums + other), np.append(signs, -signs)
            throughput[user] += total[user] * pressure[user] * (signs / sums**2).sum()
    return throughput


def simplified_bps(mean_snr: ArrayLike, bandwidth_hz: float = 1e6) -> Floats:
    """μ_n = ν_n · ω(KN) / N, with ν_n the user's mean rate averaged over the operators."""
    snr = channel_matrix(mean_snr)
    users = snr.shape[1]
    throughput: Floats = snr.sum(axis=0) * bps_per_nat(bandwidth_hz) * harmonic(users) / users
    return throughput


def simplified_isolated_bps(mean_snr: ArrayLike, bandwidth_hz: float = 1e6) -> Floats:
    """μ_n = ν_n · ω(N) / N: each operator alone with its N users."""
    snr = channel_matrix(mean_snr)
    own, uneven = divmod(snr.shape[1], snr.shape[0])
    if uneven:
        raise InputError(f"{snr.shape[1]} users don't divide among {snr.shape[0]} operators")
    throughput: Floats = snr.mean(axis=0) * bps_per_nat(bandwidth_hz) * harmonic(own) / own
    return throughput


def utility(throughput: ArrayLike) -> float:
    """U = Σ ln μ_n, in whatever unit μ has; minus infinity if a user gets nothing."""
    with np.errstate(divide="ignore"):
        return float(np.log(np.asarray(throughput, np.float64)).sum())


def pooling_gain(*, operators: int, users_per_operator: int) -> float:
    """ψ(N, K) = KN · ln(ω(KN) / ω(N)): the utility that pooling adds."""
    alone = harmonic(users_per_operator)
    users = operators * users_per_operator
    return users * math.log(harmonic(users) / alone)
