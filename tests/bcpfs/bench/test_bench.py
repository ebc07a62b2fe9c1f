"""The benchmark's bookkeeping. Speed itself is checked by benchmarks/targets.py."""

import shutil
from unittest import mock

import psutil
import pytest

from bcpfs.bench import floor
from bcpfs.bench.run import BenchSetup, _Stopwatch, bench
from bcpfs.bench.summary import summary
from bcpfs_contracts.common.genesis import validator_set
from bcpfs_ledger.keys import SigningKey
from bcpfs_radio.live.results import Outcome
from bcpfs_radio.scenario.settings import Scenario


def test_the_floor_counts_the_signatures_of_four_operators(tmp_path):
    keys = {f"op{number}": SigningKey.generate().public for number in range(1, 5)}
    with mock.patch.object(floor, "_median_ms", side_effect=[1, 10, 100]):
        found = floor.measure(tmp_path, validator_set(0, keys, None))
    # The leader checks 3 reports; a follower 3, the proposal and 2 results; the O-DU 3.
    assert found.path_ms == 3 * 1 + (3 + 6 + 3) * 10 + 1 * 100
    assert found.cpu_ms == 9 * 1 + (5 + 3 * 6 + 3) * 10


async def test_the_stages_account_for_the_latency(tmp_path):
    scenario = Scenario(operators=2, users=2, slots=30, lockstep=True)
    result = await bench(scenario, BenchSetup(warm_up_slots=3, with_etcd=False, folder=tmp_path))
    assert (result.slots, result.certified_slots) == (30, 30)
    assert all(mean_ms > 0 for mean_ms in result.stages_ms.values())
    assert result.latency_ms.p50 / 2 <= sum(result.stages_ms.values()) <= result.latency_ms.max
    assert [one.name for one in result.processes] == ["op1", "op2", "radio"]
    assert all(one.stored_bytes_per_slot > 500 for one in result.processes[:2])
    assert "30 of 30 certified" in summary(result)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("is_instant", "latency_s"), [(False, 3.0), (True, 1.0)])
def test_instant_mode_is_timed_from_the_report_and_not_from_its_slot(is_instant, latency_s):
    watch = _Stopwatch(reports_after=is_instant)
    watch.observe(Outcome("r1", "op1", 1, due_s=10.0, sent_s=12.0, verified_s=13.0))
    assert list(watch.latencies_s) == [latency_s]


@pytest.mark.slow
async def test_instant_mode_reports_its_decisions_too():
    scenario = Scenario(
        users=2, slots=8, slot_ms=400, tti_ms=40, mode="instant", fairness="operators"
    )
    result = await bench(scenario, BenchSetup(warm_up_slots=2, with_etcd=False))
    assert (result.mode, result.fairness, result.certified_slots) == ("instant", "operators", 8)
    assert result.decision_us.p50 > 0
    assert "on valid weights" in summary(result)


@pytest.mark.slow
async def test_a_killed_leader_and_delayed_links_show_in_the_result():
    scenario = Scenario(users=2, slots=45, slot_ms=200)
    result = await bench(scenario, BenchSetup(warm_up_slots=2, link_ms=20, kill_leader=True))
    assert result.elections >= 1 and result.failover_ms > 60
    assert result.latency_ms.p50 > 3 * 20
    assert len(result.processes) == 4


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("etcd"), reason="etcd is not installed")
async def test_etcd_is_measured_in_the_same_run_and_none_is_left_behind():
    children = set(psutil.Process().children(recursive=True))
    result = await bench(Scenario(operators=3, users=1, slots=10, lockstep=True))
    assert result.etcd.members == 3
    assert result.etcd.ratio == pytest.approx(result.latency_ms.p50 / result.etcd.put_ms.p50, 0.01)
    assert set(psutil.Process().children(recursive=True)) <= children
