"""The scheduler's mean dynamics, dμ/dτ = h(μ) − μ with τ = α · slots, and where they settle."""

import numpy as np
from numpy.typing import ArrayLike

from bcpfs.theory.rayleigh import (
    Floats,
    Model,
    bps_per_nat,
    channel_matrix,
    expected_service,
    mean_rate_bps,
    positive,
)
from bcpfs_ledger.errors import InputError, VerificationError

_TOLERANCE = 1e-5


def fixed_point_bps(mean_snr: ArrayLike, model: Model, bandwidth_hz: float = 1e6) -> Floats:
    """The true long-run throughput: the one μ with h(μ) = μ, to a part in 10^5 or better.

    Iterating μ ← h(μ) diverges. But in v = ln μ, 1 − h/μ is the gradient of the convex function
    Σ_k E[max_n r_nk / μ_n] + Σ_n v_n, so a minimiser finds the point from anywhere.
    """
    from scipy.optimize import minimize

    snr = channel_matrix(mean_snr)
    guess = mean_rate_bps(snr, model).sum(axis=0)
    guess *= (expected_service(guess, snr, model) / guess).mean()

    def dual(log_scale: Floats) -> tuple[float, Floats]:
        average = guess * np.exp(log_scale)
        surplus = expected_service(average, snr, model) / average - 1
        return float((surplus + log_scale).sum()), -surplus

    found = minimize(
        dual,
        np.zeros(len(guess)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-12, 12)] * len(guess),
        options={"gtol": _TOLERANCE / 100, "ftol": 0},
    )
    residual = np.abs(found.jac).max()
    if not residual <= _TOLERANCE:
        raise VerificationError(f"the fixed point was not reached: residual {residual:.1e}")
    throughput: Floats = guess * np.exp(found.x) * bps_per_nat(bandwidth_hz)
    return throughput


def isolated_fixed_point_bps(
    mean_snr: ArrayLike, model: Model, bandwidth_hz: float = 1e6, home: ArrayLike | None = None
) -> Floats:
    """The same when each operator serves only its own users.

    `home` gives each user's operator, from 0. By default users are listed operator by operator.
    """
    snr = channel_matrix(mean_snr)
    operators, users = snr.shape
    homes = np.arange(users) * operators // users if home is None else np.asarray(home)
    if homes.shape != (users,) or not np.isin(homes, range(operators)).all():
        raise InputError(f"home must give an operator from 0 to {operators - 1} for {users} users")
    throughput = np.zeros(users)
    for operator in np.unique(homes).astype(int):
        own = homes == operator
        throughput[own] = fixed_point_bps(snr[None, operator, own], model, bandwidth_hz)
    return throughput


def trajectory_bps(
    mean_snr: ArrayLike,
    slots: ArrayLike,
    model: Model,
    bandwidth_hz: float = 1e6,
    *,
    alpha_inverse: int = 10_000,
    start_bps: ArrayLike | None = None,
) -> Floats:
    """The paper's running average at each of `slots`, shaped [slots, users].

    It starts from `start_bps`, or from zero. h ignores the scale of μ, so from zero the path is
    the straight line μ* · (1 − e^−τ).
    """
    from scipy.integrate import solve_ivp

    snr = channel_matrix(mean_snr)
    times = np.atleast_1d(np.asarray(slots, np.float64)) / positive(alpha_inverse, "alpha_inverse")
    if times.ndim != 1 or times.size == 0 or not (np.isfinite(times) & (times >= 0)).all():
        raise InputError("slots must be a list of slot numbers from 0 up")
    if start_bps is None:
        return np.outer(-np.expm1(-times), fixed_point_bps(snr, model, bandwidth_hz))
    start = positive(start_bps, "start_bps") / bps_per_nat(bandwidth_hz)
    if start.shape != snr.shape[1:]:
        raise InputError(f"start_bps must have one value for each of {snr.shape[1]} users")

    def log_slope(_: float, log_average: Floats) -> Floats:
        average = np.exp(log_average)
        return expected_service(average, snr, model) / average - 1

    span = (0, times.max() + 1e-9)
    path = solve_ivp(log_slope, span, np.log(start), "LSODA", dense_output=True, rtol=1e-8)
    throughput: Floats = np.exp(path.sol(times)).T * bps_per_nat(bandwidth_hz)
    return throughput
