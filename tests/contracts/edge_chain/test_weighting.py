"""α-fairness and minimum rates, and weights that stay sound at the extremes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcpfs_contracts.arithmetic.logarithm import exp2, log2
from bcpfs_contracts.common.directives import MinimumRate, Weight
from bcpfs_contracts.edge_chain.choice import MAX_PF_WEIGHT
from bcpfs_contracts.edge_chain.scheduling import Averages
from bcpfs_contracts.edge_chain.weighting import credited, weights_of
from tests.contracts.edge_chain.pool import Pool

both_modes = pytest.mark.parametrize("mode", ["paper", "instant"])


def measured(mode, fairness="users", **policy):
    pool = Pool(3, mode=mode, fairness=fairness)
    pool.configure(**policy)
    pool.run(100).start_measuring()
    return pool.run(200 if mode == "instant" else 600)


def throughput_bps(*settings, **policy):
    return measured(*settings, **policy).throughput_bps


def rivals_airtime(pool):
    return 1 - np.mean([pool.airtime(name, "op1") for name in pool.odus])


@both_modes
def test_alpha_goes_from_nearly_max_sum_to_nearly_max_min(mode):
    greedy, fair, even = (throughput_bps(mode, fairness_alpha=a) for a in (100, None, 10_000))
    assert greedy.sum() > 1.2 * fair.sum() and fair.sum() > 1.1 * even.sum()
    assert greedy.min() < 0.2 * fair.min() and even.min() > 1.4 * fair.min()
    assert even.max() < 1.5 * even.min()


@both_modes
@pytest.mark.parametrize("fairness", ["users", "operators"])
@pytest.mark.parametrize("factor", [1.5, 100])
def test_a_minimum_is_met_if_it_can_be_and_costs_other_operators_nothing(mode, fairness, factor):
    plain = throughput_bps(mode, fairness)
    minimum = MinimumRate("ue-1", "op1", int(factor * plain[0]))
    pool = measured(mode, fairness, minimum_rates=(minimum,))
    boosted = pool.throughput_bps
    assert boosted[0] > (minimum.rate_bps if factor < 2 else 1.8 * plain[0])
    # With op1's claim on one user, the pool has fewer good fades to trade.
    assert (boosted[3:] / plain[3:]).mean() > (0.97 if fairness == "users" else 0.95)
    assert fairness == "users" or rivals_airtime(pool) > 0.72


def test_between_operators_a_policy_weight_only_divides_its_own_homes_share():
    plain = throughput_bps("instant", "operators")
    pool = measured("instant", "operators", weights=(Weight("ue-1", "op1", 10_000),))
    gains = pool.throughput_bps / plain
    assert gains[0] > 1.7 and gains[1:3].max() < 0.5 and gains[3:].mean() > 0.98
    assert rivals_airtime(pool) > 0.74


def test_a_user_that_nobody_can_serve_leaves_the_others_weights_fine_grained():
    pool = Pool(mode="instant", ttis=2)
    pool.mean_snr["op1"][0] = 0
    weights = np.frombuffer(pool.run(300).newest[1].weights, "<u4")
    assert weights[0] == weights.max() and weights.min() > 1 << 12


def column(high):
    values = st.one_of(st.sampled_from([0, 1, high]), st.integers(0, high))
    return st.lists(values, min_size=8, max_size=8).map(np.array)


POOLS = [Pool(2, fairness=fairness) for fairness in ("users", "operators") for _ in range(3)]
for pool, alpha in zip(POOLS, (100, None, 10_000) * 2, strict=True):
    pool.configure(fairness_alpha=alpha, minimum_rates=(MinimumRate("ue-1", "op1", 10**10),))


@given(st.sampled_from(POOLS), column(3 * 10**18), column(1 << 48), column(1), st.integers(0, 64))
def test_no_average_makes_a_weight_or_an_average_overflow(
    pool, throughput, gathered, active, count
):
    state, active = pool.state, active.astype(bool)
    averages = Averages(throughput, 0 * throughput, gathered)
    for each in (averages, credited(averages, {0: 1 << 60}, active, 2, count, 32)):
        weights = weights_of(each, active, state.config, state.registry, state.user_policy)
        assert 1 <= weights.min() <= weights.max() <= MAX_PF_WEIGHT and each.throughput.min() >= 0


@given(st.integers(1, 2**62 - 2**44))
def test_exp2_undoes_log2(value):
    assert abs(int(exp2(log2(np.array([value])))[0]) - value) <= 1 + value // 10**6
