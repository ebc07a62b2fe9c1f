import json

import numpy as np
import pytest
from msgspec.structs import replace

from bcpfs import theory
from bcpfs.lab.results import jain_index
from bcpfs.lab.simulation import simulate, sweep
from bcpfs_ledger.errors import InputError
from bcpfs_radio.scenario.settings import Churn, Scenario, Traffic

SMALL = Scenario(operators=2, users=2, slots=200)


@pytest.mark.parametrize(
    ("operators", "users"),
    [(2, 2), *(pytest.param(k, 10, marks=pytest.mark.slow) for k in (2, 3, 4, 5))],
)
def test_throughput_reaches_the_fixed_point_and_the_gain_reaches_psi(operators, users):
    # Long enough to bring each user's sampling error down to about 0.3%.
    slots = min(50_000 * users, 200_000)
    scenario = Scenario(operators=operators, users=users, slots=slots, delta=0, rate_model="linear")
    result, expected = simulate(scenario), theory.predict(scenario)
    fixed_point = expected.solutions.linear
    np.testing.assert_allclose(result.throughput_kbps, fixed_point.throughput_kbps, rtol=0.01)
    assert result.pooling_gain == pytest.approx(expected.pooling_gain, rel=0.03)


def test_with_a_wide_spread_and_shannon_rates_only_the_true_fixed_point_holds():
    scenario = Scenario(operators=2, users=3, slots=80_000, delta=0.5, snr_range_db=(-10, 10))
    result, solved = simulate(scenario), theory.predict(scenario).solutions
    np.testing.assert_allclose(result.throughput_kbps, solved.shannon.throughput_kbps, rtol=0.01)
    isolated = solved.shannon.isolated_throughput_kbps
    np.testing.assert_allclose(result.isolated_throughput_kbps, isolated, rtol=0.01)
    assert (np.divide(solved.accurate_kbps, result.throughput_kbps) > 1.05).all()


@pytest.mark.parametrize("delay_ms", [1.5, 4, 11])
def test_delayed_throughput_follows_the_j0_formula(delay_ms):
    means = [[0.05] * 10] * 2
    scenario = Scenario(mean_snr=means, slots=20_000, rate_model="linear", speed_kmh=30)
    result = simulate(scenario, delay_ms=delay_ms)
    mean_kbps = theory.mean_rate_bps(0.05, "linear") / 1000
    expected = mean_kbps * theory.delayed_diversity(10, theory.correlation(delay_ms, 30))
    assert sum(result.throughput_kbps) / 2 == pytest.approx(expected, rel=0.02)
    undelayed = mean_kbps * theory.harmonic(5)
    assert sum(result.isolated_throughput_kbps) / 2 == pytest.approx(undelayed, rel=0.02)


@pytest.mark.parametrize("name", ["k2-u4", "k3-u12", "k5-u50"])
def test_a_replay_of_the_authors_vectors_writes_them_again(shared, tmp_path, name):
    vectors, grants = shared / f"vectors/{name}.jsonl", tmp_path / "grants.jsonl"
    simulate(Scenario(traces=[vectors], profile="solidity"), grants=grants)
    lines = (map(json.loads, path.read_text().splitlines()) for path in (vectors, grants))
    for expected, written in zip(*lines, strict=True):
        assert {key: written[key] for key in expected} == expected


@pytest.mark.parametrize("users", [2, 5, 6])
def test_full_buffers_give_the_same_run_as_the_slot_by_slot_path(tmp_path, users):
    means = np.random.default_rng(0).uniform(0.1, 3, (3, users)).tolist()
    scenario = Scenario(mean_snr=means, slots=150, rate_model="cqi", regions=2)
    nobody_leaves = replace(scenario, churn=Churn(stay_s=10**7, away_s=0.001))
    fast = simulate(scenario, baselines=True, delay_ms=50, grants=tmp_path / "fast")
    slow = simulate(nobody_leaves, baselines=True, delay_ms=50, grants=tmp_path / "slow")
    assert fast == slow
    assert (tmp_path / "fast").read_bytes() == (tmp_path / "slow").read_bytes()


def test_each_baseline_does_what_its_name_says_and_only_for_its_own_users():
    # 1, 2 and 4 Mbit/s at home; the other operator's better channel must go unused.
    means = [[1, 3, 15, 255, 255, 255], [255, 255, 255, 1, 3, 15]]
    result = simulate(Scenario(mean_snr=means, fading="none", slots=420), baselines=True)
    expected_kbps = {
        "isolated": [1000 / 3, 2000 / 3, 4000 / 3],
        "round-robin": [1000 / 3, 2000 / 3, 4000 / 3],
        "max-sum": [0, 0, 4000],
        "max-min": [4000 / 7] * 3,
        "pooled": [8000 / 3] * 3,
    }
    for name, kbps in expected_kbps.items():
        assert result.schedulers[name].throughput_kbps == pytest.approx(kbps * 2, rel=0.01)
    assert result.schedulers["max-sum"].utility is None
    assert result.schedulers["max-sum"].jain_index == pytest.approx(1 / 3)
    assert result.schedulers["pooled"].utility == pytest.approx(6 * np.log(8e6 / 3), rel=1e-3)
    assert jain_index([0, 0]) is None


def test_light_traffic_is_delivered_in_full_by_every_scheduler():
    scenario = replace(SMALL, fading="none", traffic=Traffic(model="constant", rate_kbps=1))
    for scheduler in simulate(scenario, baselines=True).schedulers.values():
        assert scheduler.throughput_kbps == pytest.approx([1] * 4, rel=0.03)


def test_confidence_intervals_cover_the_truth_about_95_times_in_100():
    # A lone user's throughput is its mean rate, whatever the run's length.
    scenario = Scenario(mean_snr=[[1.0]], slots=8)
    points = sweep(scenario, {"seed": range(100)}, replications=3, jobs=1)
    truth = theory.mean_rate_bps(1.0, "shannon") / 1000
    totals = [point.result.schedulers["pooled"] for point in points]
    covered = sum(abs(each.total_kbps - truth) <= each.total_kbps_ci95 for each in totals)
    assert 89 <= covered <= 99


def test_a_sweep_gives_the_same_results_on_any_number_of_cores():
    values, seen = {"operators": np.array([2, 3]), "delay-ms": [0, 50]}, []
    points = sweep(SMALL, values, replications=2, jobs=2, progress=seen.append)
    assert points == sweep(SMALL, values, replications=2, jobs=1)
    assert points[3].settings == {"operators": 3, "delay_ms": 50}
    assert points[3].result == simulate(replace(SMALL, operators=3), replications=2, delay_ms=50)
    assert seen == sorted(seen)
    assert seen[-1] == 1


def test_an_error_in_one_worker_stops_the_others():
    endless = Scenario(mean_snr=[[1, 2], [2, 1]], slots=10**9)
    with pytest.raises(InputError, match="has 2 operators, not 3"):
        sweep(endless, {"operators": [2, 3]}, jobs=2)
