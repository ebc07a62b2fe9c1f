"""Simulations of instant mode, of fairness between operators, and of a researcher's policy."""

import numpy as np
import pytest
from msgspec.structs import replace

from bcpfs import theory
from bcpfs.lab.run import Run
from bcpfs.lab.simulation import simulate, sweep
from bcpfs_ledger.errors import InputError
from bcpfs_radio.scenario.settings import Churn, Scenario, Traffic

FAST = Scenario(operators=3, users=4, slots=80, speed_kmh=120, mode="instant", tti_ms=2)
PF = "def weights(average_bps, queue_bits, homes):\n    return 1 / average_bps\n"


def total(result, name):
    return result.schedulers[name].total_kbps


def test_at_speed_instant_mode_keeps_the_whole_gain_and_the_papers_loses_it():
    scenario = replace(FAST, rate_model="linear", delta=0)
    paper, instant = (point.result for point in sweep(scenario, {"mode": ["paper", "instant"]}))
    assert paper.isolated_throughput_kbps == instant.isolated_throughput_kbps
    assert instant.mean_gain == pytest.approx(
        theory.harmonic(12) / theory.harmonic(4) - 1, abs=0.04
    )
    assert instant.mean_gain == pytest.approx(instant.schedulers["central"].mean_gain, abs=0.02)
    assert (instant.pooled_fraction, instant.notes) == (1, [])
    # A grant that holds for fifty fades gets little more than the mean rate.
    assert paper.mean_gain == pytest.approx(1 / theory.harmonic(4) - 1, abs=0.1)


@pytest.mark.parametrize("mode", ["paper", "instant"])
def test_shares_turn_the_small_operators_loss_into_a_gain(mode):
    scenario = Scenario(users=(2, 4, 12), mode=mode, slots=300, tti_ms=10, coherence_ms=50)
    by_users, by_operators = sweep(scenario, {"fairness": ["users", "operators"]}, jobs=1)
    assert by_users.result.operator_gains["op1"] < -0.2
    assert min(by_operators.result.operator_gains.values()) > 0.15
    assert min(by_operators.result.schedulers["central"].operator_gains.values()) > 0.15
    assert by_operators.result.notes == []


def test_on_the_frozen_radio_the_reference_has_the_rates_of_the_contracts():
    scenario = Scenario(mean_snr=[[100]], rate_model="linear", slots=5, fairness="operators")
    result = simulate(scenario)
    assert total(result, "central") == pytest.approx(total(result, "pooled"))


@pytest.mark.parametrize("delay_ms", [0, 20])
def test_a_grant_held_through_its_slot_follows_the_j0_formula(delay_ms):
    scenario = Scenario(mean_snr=[[0.05] * 10] * 2, rate_model="linear", speed_kmh=3, tti_ms=10)
    result = simulate(replace(scenario, slots=500), delay_ms=delay_ms)
    ages_ms = delay_ms + np.arange(0, 50, 10)
    diversity = np.mean([theory.delayed_diversity(10, theory.correlation(t, 3)) for t in ages_ms])
    expected_kbps = 2 * diversity * theory.mean_rate_bps(0.05, "linear") / 1000
    assert total(result, "pooled") == pytest.approx(expected_kbps, rel=0.06)


def test_weights_that_come_too_late_leave_each_operator_alone():
    assert [Run(FAST, delay_ms=ms).lag_slots for ms in (0, 50, 51)] == [2, 2, 3]
    in_time, too_late = (p.result for p in sweep(FAST, {"delay_ms": [950, 951]}, jobs=1))
    assert in_time.pooled_fraction == 1
    # Only the weights that the first slot waited for are ever young enough.
    assert too_late.pooled_fraction == 20 / 80
    assert in_time.notes == too_late.notes == []


@pytest.mark.parametrize("mode", ["paper", "instant"])
@pytest.mark.parametrize(
    "change", [{"tti_ms": 5}, {"csi_age_ms": 1}, {"subbands": 3}, {"rate_model": "cqi"}]
)
def test_each_setting_of_the_radio_reaches_every_scheduler(mode, change):
    scenario = replace(FAST, mode=mode, slots=3)
    before, after = (simulate(s, baselines=True) for s in (scenario, replace(scenario, **change)))
    assert len(after.schedulers) == 6
    for name in after.schedulers:
        assert total(after, name) != total(before, name)


def test_the_contracts_take_the_decisions_of_the_fast_path(tmp_path):
    traffic = Traffic(model="bursty", direction="mixed", rate_kbps=30)
    scenario = Scenario(operators=2, users=3, slots=100, traffic=traffic, churn=Churn(stay_s=2))
    simulate(scenario, grants=tmp_path / "fast")
    simulate(replace(scenario, tti_ms=50), grants=tmp_path / "contracts")
    assert (tmp_path / "fast").read_text() == (tmp_path / "contracts").read_text()


@pytest.mark.parametrize("mode", ["paper", "instant"])
@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_light_traffic_is_delivered_once_and_in_full(tmp_path, mode, direction):
    (tmp_path / "pf.py").write_text(PF)
    traffic = Traffic(model="constant", rate_kbps=2, direction=direction)
    scenario = Scenario(mean_snr=[[1] * 4] * 2, fading="none", traffic=traffic, slots=60, tti_ms=25)
    scenario = replace(scenario, mode=mode, subbands=2)
    result = simulate(scenario, baselines=True, policy=tmp_path / "pf.py")
    for scheduler in result.schedulers.values():
        assert 1.85 < min(scheduler.throughput_kbps) <= max(scheduler.throughput_kbps) < 2.001


def test_a_user_who_was_away_is_owed_nothing_for_that_time():
    scenario = replace(FAST, slots=200, tti_ms=5, churn=Churn(stay_s=2, away_s=2))
    result = simulate(scenario)
    central = result.schedulers["central"].throughput_kbps
    np.testing.assert_allclose(result.throughput_kbps, central, rtol=0.15)


@pytest.mark.parametrize("mode", ["paper", "instant"])
def test_a_higher_alpha_trades_the_total_for_evenness(mode):
    scenario = Scenario(operators=2, users=3, slots=150, mode=mode, tti_ms=25)
    points = sweep(scenario, {"fairness-alpha": [0.25, 1, 4]}, jobs=1)
    greedy, pf, even = (point.result.schedulers["pooled"] for point in points)
    assert greedy.total_kbps > pf.total_kbps > even.total_kbps
    assert greedy.jain_index < pf.jain_index < even.jain_index


@pytest.mark.parametrize("scenario", [FAST, Scenario(users=2, slots=300, speed_kmh=3)])
def test_pf_written_as_a_policy_does_as_well_as_the_chain(tmp_path, scenario):
    (tmp_path / "pf.py").write_text(PF)
    result = simulate(scenario, policy=tmp_path / "pf.py", delay_ms=10)
    assert result.schedulers["policy"].mean_gain == pytest.approx(result.mean_gain, abs=0.04)
    assert result.throughput_kbps == simulate(scenario, delay_ms=10).throughput_kbps


def test_a_policy_decides_on_every_channel_and_a_zero_weight_is_never_served(tmp_path):
    (tmp_path / "own.py").write_text("def weights(a, q, homes):\n    return 1e308 * (homes == 1)\n")
    scenario = Scenario(mean_snr=[[1, 1], [1, 3]], fading="none", slots=5, mode="instant")
    result = simulate(scenario, policy=tmp_path / "own.py")
    assert result.schedulers["policy"].throughput_kbps == pytest.approx([0, 3000])


def test_a_policys_fault_is_named_from_any_worker(tmp_path):
    (tmp_path / "bad.py").write_text("def weights(a, q, homes):\n    return a[:1]\n")
    with pytest.raises(InputError, match=r"bad\.py: in slot 1, it returned shape"):
        simulate(FAST, policy=tmp_path / "bad.py", replications=2, jobs=2)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"mode": "instant"}, "instant mode"),
        ({"fairness": "operators"}, "fairness"),
        ({"tti_ms": 1}, "tti_ms"),
        ({"csi_age_ms": 1}, "csi_age_ms"),
        ({"subbands": 2}, "subbands"),
    ],
)
def test_theory_refuses_what_only_a_simulation_covers(change, named):
    with pytest.raises(InputError, match=f"theory doesn't cover .*{named}"):
        theory.predict(Scenario(**change))
