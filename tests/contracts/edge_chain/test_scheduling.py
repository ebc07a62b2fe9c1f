import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcpfs_contracts.arithmetic.rates import MAX_CHANNEL_RATE_BPS, rate_bps
from bcpfs_contracts.common import limits
from bcpfs_contracts.edge_chain.scheduling import Averages, mean_bps, schedule
from bcpfs_ledger.validators import MAX_OPERATORS

PROFILES = ["default", "solidity"]


def decide(averages, rates, active=None, profile="default", alpha_inverse=10_000, **options):
    options = {name: np.array(value) for name, value in options.items()}
    active = None if active is None else np.array(active)
    rates = np.array(rates, np.int64)
    return schedule(
        averages, rates, active, profile=profile, alpha_inverse=alpha_inverse, **options
    )


def play(rates, averages=None, **options):
    """The users selected, [slots, operators], and the averages at the end."""
    averages = averages or Averages.zeros(np.shape(rates)[-1])
    selected = []
    for slot in rates:
        decision = decide(averages, slot, **options)
        averages = decision.averages
        selected.append(decision.selected)
    return np.array(selected), averages


def rayleigh(mean_db, slots, operators=1, seed=0):
    fading = np.random.default_rng(seed).exponential(size=(slots, operators, len(mean_db)))
    return np.rint(fading * 10 ** (6 + np.array(mean_db) / 10)).astype(np.int64)


def rates_of(snr_micro, model="shannon"):
    return rate_bps(snr_micro, model=model, profile="default", bandwidth_hz=10**6)


def settled(*throughput):
    users = len(throughput)
    return Averages(np.array(throughput), np.zeros(users, np.int64), np.full(users, 1 << 48))


@pytest.mark.parametrize("name", ["k2-u4", "k3-u12", "k5-u50"])
def test_the_solidity_profile_reproduces_the_authors_contracts(shared, name):
    slots = [json.loads(x) for x in (shared / f"vectors/{name}.jsonl").read_text().splitlines()]
    averages = Averages.zeros(len(slots[0]["snr_micro"][0]))
    assert any("throughput_e8" in slot for slot in slots)
    for slot in slots:
        snr_micro = np.array(slot["snr_micro"])
        rates = rate_bps(snr_micro, model="shannon", profile="solidity", bandwidth_hz=10**6)
        decision = decide(averages, rates, profile="solidity")
        averages = decision.averages
        assert decision.selected.tolist() == slot["selected"]
        assert (decision.rate_bps / 1000).tolist() == slot["rate_kbps"]
        if "throughput_e8" in slot:
            assert averages.throughput.tolist() == slot["throughput_e8"]


@pytest.mark.parametrize("model", ["shannon", "linear"])
@pytest.mark.parametrize(("low_db", "high_db"), [(-30, -30), (-20, -10), (50, 60), (-30, 60)])
def test_every_decision_agrees_with_the_papers_rule_in_floating_point(model, low_db, high_db):
    snr_micro = rayleigh(np.linspace(low_db, high_db, 12), slots=800, operators=3)
    selected, averages = play(rates_of(snr_micro, model))
    snr = snr_micro / 1e6
    exact = (
        1e6 * np.log2(1 + snr) if model == "shannon" else np.minimum(1e6 * snr / np.log(2), 1e12)
    )
    # Rates are whole bit/s, which at -30 dB is a part in a few thousand.
    near_tie = 1e-3 if low_db == -30 else 2e-5
    average, agreed = np.zeros(12), 0
    for rates, chosen in zip(exact, selected, strict=True):
        priority = rates / np.maximum(average, 1e-30)
        assert (priority[range(3), chosen] >= priority.max(axis=1) * (1 - near_tie)).all()
        agreed += (priority.argmax(axis=1) == chosen).sum()
        average = 0.9999 * average + 1e-4 * np.bincount(chosen, rates[range(3), chosen], 12)
    assert agreed >= selected.size - 2
    np.testing.assert_allclose(averages.throughput / 1e5, average, rtol=near_tie)


def test_a_newcomer_and_a_user_back_from_idle_take_no_more_than_twice_their_share():
    rates = rates_of(rayleigh(np.linspace(-20, -10, 41), slots=4200, operators=4))
    _, averages = play(rates[:4000], active=[True] * 20 + [False] + [True] * 20)
    assert [field[20] for field in averages] == [0, 0, 0]
    joined, averages = play(rates[4000:], averages)
    assert 0.5 / 41 < (joined == 20).mean() < 2 / 41

    _, averages = play(rates[:2000], averages, active=[False] + [True] * 40)
    returned, _ = play(rates[2000:2400], averages)
    assert 0.3 / 41 < (returned == 0).mean() < 2 / 41


def test_a_zero_average_goes_first_and_the_highest_rate_among_them():
    decision = decide(
        settled(1, 0, 0, 0), [[MAX_CHANNEL_RATE_BPS, 1, 2, 0]], weights=[10000, 10000, 100, 100]
    )
    assert decision.selected.tolist() == [2]


@given(st.integers(1, 10**6), st.integers(1, 10**9), st.integers(1, 10**6), st.integers(1, 10**6))
def test_exact_ties_go_to_the_lowest_id(rate, average, first, second):
    decision = decide(settled(average * first, average * second), [[rate * first, rate * second]])
    assert decision.selected.tolist() == [0]


def test_the_weakest_user_is_served_from_the_start():
    selected, _ = play([[[10**9, 10**6, 1]]] * 30)
    assert np.bincount(selected[:, 0]).tolist() == [10, 10, 10]


@pytest.mark.parametrize("profile", PROFILES)
def test_cqi_0_is_never_scheduled(profile):
    cqi = np.array([[0, 0], [0, 1]])
    rates = rate_bps(cqi, cqi >= 0, model="cqi", profile=profile, bandwidth_hz=10**6)
    decision = decide(Averages.zeros(2), rates, profile=profile)
    assert decision.selected.tolist() == [-1, 1]
    assert decision.rate_bps[0] == decision.served_bps[0] == decision.averages.throughput[0] == 0


@pytest.mark.parametrize("profile", PROFILES)
def test_an_inactive_user_is_passed_over_and_keeps_its_average(profile):
    _, before = play([[[7000, 9000]]] * 5, profile=profile)
    saved = np.array(before)
    selected, after = play([[[10**9, 9000]]] * 5, before, active=[False, True], profile=profile)
    assert (selected == 1).all()
    assert (np.array(after)[:, 0] == saved[:, 0]).all()
    assert (np.array(before) == saved).all()


def test_a_slot_without_users_selects_nobody():
    assert decide(Averages.zeros(0), [[], []]).selected.tolist() == [-1, -1]
    assert decide(Averages.zeros(1), [[5]], [False]).selected.tolist() == [-1]


def test_a_user_with_no_data_is_not_served_before_one_with_a_backlog():
    decision = decide(settled(1, 10**9), [[10**6, 10]], backlog_bps=[0, 4])
    assert (decision.selected, decision.rate_bps, decision.served_bps) == (1, 10, 4)
    assert decision.averages.throughput[0] == 1


def test_operators_share_a_backlog_and_move_on_once_it_is_empty():
    decision = decide(Averages.zeros(2), [[100, 50]] * 4, backlog_bps=[130, 20])
    assert decision.selected.tolist() == [0, 0, 1, -1]
    assert decision.rate_bps.tolist() == [100, 100, 50, 0]
    assert decision.served_bps.tolist() == [100, 30, 20, 0]
    assert mean_bps(decision.averages).tolist() == [130, 20]


def test_a_trickle_on_a_strong_channel_does_not_starve_a_weak_one():
    averages, queued = Averages.zeros(2), np.zeros(2, np.int64)
    for _ in range(200):
        queued += 1000
        decision = decide(averages, [[10**6, 10**4]], backlog_bps=queued)
        averages = decision.averages
        queued[decision.selected] -= decision.served_bps
        assert queued.max() <= 3000


def test_constant_channels_give_equal_shares_whatever_the_rate():
    selected, averages = play([[[10**3, 10**5, 10**7, 10**9]]] * 1000)
    assert np.bincount(selected[:, 0]).tolist() == [250] * 4
    np.testing.assert_allclose(mean_bps(averages) * 4, [1e3, 1e5, 1e7, 1e9], rtol=0.01)


def test_weights_set_the_shares_of_constant_channels():
    selected, _ = play([[[10**6, 10**4, 10**5]]] * 900, weights=[500, 1000, 3000])
    np.testing.assert_allclose(np.bincount(selected[:, 0]), [100, 200, 600], atol=2)


def test_fading_channels_give_shares_within_1_percent_after_10000_slots():
    selected, _ = play(rates_of(rayleigh(np.linspace(-20, -10, 8), slots=10_000)))
    assert np.ptp(np.bincount(selected[:, 0])) < 100


def extreme(low, high):
    return st.sampled_from([low, low + 1, high]) | st.integers(low, high)


@given(
    users=st.lists(
        st.tuples(
            extreme(0, MAX_CHANNEL_RATE_BPS),
            extreme(0, MAX_OPERATORS * MAX_CHANNEL_RATE_BPS * 10**5),
            extreme((1 << 48) // limits.MAX_ALPHA_INVERSE, 1 << 48),
            extreme(limits.MIN_WEIGHT, limits.MAX_WEIGHT),
        ),
        min_size=1,
        max_size=4,
    ),
    alpha_inverse=extreme(limits.MIN_ALPHA_INVERSE, limits.MAX_ALPHA_INVERSE),
    profile=st.sampled_from(PROFILES),
)
def test_at_the_limits_the_result_is_that_of_unbounded_integers(users, alpha_inverse, profile):
    rates, throughput, gathered, weights = zip(*users, strict=True)
    remainder = [alpha_inverse - 1] * len(users)
    averages = Averages(*map(np.array, (throughput, remainder, gathered)))
    operators = MAX_OPERATORS
    decision = decide(averages, [rates] * operators, None, profile, alpha_inverse, weights=weights)

    chosen = decision.selected[0]
    if profile == "solidity":
        exact = [r // 1000 * 10**9 // t if t else r // 1000 * 10**8 for r, t, _, _ in users]
        assert chosen == (exact.index(max(exact)) if max(exact) else -1)
    else:
        exact = [Fraction(r * g * w, t) if t else r << 200 for r, t, g, w in users]
        assert exact[chosen] >= max(exact) * (1 - 2e-7)
        assert (chosen == -1) == (max(exact) == 0)
    for user, (rate, average, _, _) in enumerate(users):
        received = operators * rate * 10**5 if user == chosen else 0
        total = (alpha_inverse - 1) * average + received + remainder[user]
        after = decision.averages.throughput[user], decision.averages.remainder[user]
        assert after == divmod(total, alpha_inverse)


def test_the_largest_region_is_scheduled():
    rates = np.ones((MAX_OPERATORS, limits.MAX_USERS), np.int64)
    rates[:, -1] = MAX_CHANNEL_RATE_BPS
    decision = decide(Averages.zeros(limits.MAX_USERS), rates, alpha_inverse=2)
    assert mean_bps(decision.averages)[-1] == MAX_OPERATORS * MAX_CHANNEL_RATE_BPS
