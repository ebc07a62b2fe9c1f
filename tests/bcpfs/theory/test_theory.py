import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import exp1

from bcpfs import theory
from bcpfs_ledger.errors import InputError

AUTHORS = [[0.0092, 0.0098, 0.0106, 0.0094], [0.0081, 0.0117, 0.0082, 0.0112]]


def scattered(operators, users, spread, low_db=-20, high_db=-10):
    factors = np.random.default_rng(1).uniform(1 - spread, 1 + spread, (operators, users))
    return factors * 10 ** (np.linspace(low_db, high_db, users) / 10)


@pytest.mark.parametrize("snr", [0.01, 1, 1e6])
def test_the_shannon_rates_moments_match_the_closed_form_and_adaptive_quadrature(snr):
    mean = 1e6 / math.log(2) * math.exp(1 / snr) * exp1(1 / snr)
    square = quad(lambda x: math.log2(1 + snr * x) ** 2 * math.exp(-x), 0, 60, epsabs=0)[0] * 1e12
    assert theory.mean_rate_bps(snr, "shannon") == pytest.approx(mean, rel=1e-9)
    assert theory.rate_variance(snr, "shannon") == pytest.approx(square - mean**2, rel=1e-5)
    assert theory.rate_variance(snr, "linear") == pytest.approx((1e6 * snr / math.log(2)) ** 2)


@pytest.mark.parametrize(
    ("solve", "expected_kbps"),
    [
        (theory.accurate_bps, [13.014, 16.224, 14.249, 15.543]),
        (theory.inclusion_exclusion_bps, [13.014, 16.224, 14.249, 15.543]),
        (theory.simplified_bps, [12.999, 16.155, 14.126, 15.479]),
        (lambda snr: theory.fixed_point_bps(snr, "linear"), [13.036, 16.227, 14.220, 15.546]),
    ],
)
def test_the_authors_scenario_has_its_reference_values(solve, expected_kbps):
    np.testing.assert_allclose(solve(AUTHORS) / 1000, expected_kbps, atol=6e-4)


def test_the_integral_equals_the_sum():
    snr = scattered(3, 12, 0.9)
    np.testing.assert_allclose(theory.accurate_bps(snr), theory.inclusion_exclusion_bps(snr), 1e-8)


@pytest.mark.parametrize("users", [2, 20, 1000])
def test_without_spread_all_solutions_agree_up_to_1000_users(users):
    snr = scattered(2, users, 0)
    for solved in (theory.accurate_bps(snr), theory.fixed_point_bps(snr, "linear")):
        np.testing.assert_allclose(solved, theory.simplified_bps(snr), rtol=1e-7)
    isolated = theory.isolated_fixed_point_bps(snr, "linear")
    np.testing.assert_allclose(isolated, theory.simplified_isolated_bps(snr), rtol=1e-7)
    gain = theory.utility(theory.simplified_bps(snr)) - theory.utility(isolated)
    assert gain == pytest.approx(theory.pooling_gain(operators=2, users_per_operator=users // 2))


@pytest.mark.parametrize("model", ["linear", "shannon"])
@pytest.mark.parametrize(("low_db", "high_db"), [(-20, -10), (-30, 70)])
def test_scheduling_at_the_fixed_point_delivers_the_fixed_point(model, low_db, high_db):
    mean_snr = scattered(2, 4, 0.8, low_db, high_db)
    point = theory.fixed_point_bps(mean_snr, model)
    snr = np.random.default_rng(2).exponential(mean_snr, (200_000, 2, 4))
    rate = 1e6 / math.log(2) * (np.log1p(snr) if model == "shannon" else snr)
    priority = rate / point
    served = rate * (priority == priority.max(axis=2, keepdims=True))
    np.testing.assert_allclose(served.sum(axis=1).mean(axis=0), point, rtol=0.01)


def test_a_lone_user_gets_its_mean_rate():
    assert theory.fixed_point_bps([[1e8]], "shannon") == pytest.approx(
        theory.mean_rate_bps(1e8, "shannon")
    )


def test_the_ode_reaches_the_fixed_point_from_any_start():
    point = theory.fixed_point_bps(AUTHORS, "shannon")
    start = [100, 50_000, 3000, 20_000]
    path = theory.trajectory_bps(AUTHORS, [0, 150_000], "shannon", start_bps=start)
    np.testing.assert_allclose(path, [start, point], rtol=1e-4)
    from_zero = theory.trajectory_bps(AUTHORS, [5000, 20_000], "shannon")
    from_little = theory.trajectory_bps(AUTHORS, [5000, 20_000], "shannon", start_bps=[0.1] * 4)
    np.testing.assert_allclose(from_zero, from_little, rtol=1e-4)


def test_the_pooling_gain_has_its_reference_values_and_grows_both_ways():
    gain = np.array(
        [
            [theory.pooling_gain(operators=k, users_per_operator=n) for n in range(1, 260)]
            for k in range(2, 6)
        ]
    )
    assert gain[[0, 3], 9] == pytest.approx([4.1131, 21.4625], abs=5e-5)
    assert (np.diff(gain, axis=0) > 0).all()
    assert (np.diff(gain, axis=1) > 0).all()


@pytest.mark.parametrize("users", [1, 10])
def test_the_gain_falls_from_psi_to_zero_at_the_break_even_delay(users):
    size = {"operators": 4, "users_per_operator": users}
    limit_ms = theory.break_even_delay_ms(**size, speed_kmh=3)
    gains = [
        theory.delayed_pooling_gain(**size, speed_kmh=3, delay_ms=limit_ms * part)
        for part in (0, 0.9, 1)
    ]
    assert gains[0] == pytest.approx(theory.pooling_gain(**size))
    assert gains[0] > gains[1] > gains[2] == pytest.approx(0, abs=1e-9)
    assert theory.break_even_delay_ms(**size, speed_kmh=30) == pytest.approx(limit_ms / 10)
    assert theory.break_even_delay_ms(**size, speed_kmh=0) == math.inf


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: theory.accurate_bps([[0.1, math.nan]]), "positive and finite"),
        (lambda: theory.accurate_bps([0.1, 0.2]), "shaped"),
        (lambda: theory.accurate_bps([[0.1, 0.2], [0.1]]), "equal length"),
        (lambda: theory.inclusion_exclusion_bps(np.ones((2, 50))), "use the integral"),
        (lambda: theory.fixed_point_bps(AUTHORS, "cqi"), "not 'cqi'"),
        (lambda: theory.pooling_gain(operators=0, users_per_operator=3), "from 1"),
        (lambda: theory.correlation(-1, 3), "delay"),
    ],
)
def test_bad_arguments_are_refused_by_name(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
