"""What the radio posts to the dashboards."""

import asyncio

import numpy as np
import pytest

from bcpfs import Blueprint, Cluster, Rules, SetRules
from bcpfs.demo.endpoints import of_cluster
from bcpfs.demo.feed import Feed
from bcpfs_node.dashboard.view import DashboardView
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.scenario.settings import Scenario
from tests.node.serving import enact
from tests.waiting import until


@pytest.mark.slow
async def test_the_dashboard_gets_delivered_isolated_and_theory_throughput(tmp_path):
    rules = Rules(slot_ms=200, deadline_ms=100, rate_model="linear")
    async with Cluster.create(tmp_path / "c", Blueprint(operators=1, rules=rules)) as cluster:
        scenario = Scenario(mean_snr=[[0.01, 0.02]])
        emulator = Emulator(cluster.genesis, of_cluster(cluster), scenario)
        feed = Feed(emulator)
        feeding = asyncio.create_task(feed.run())
        running = asyncio.create_task(emulator.run(feed.prepare))
        async with cluster.client() as client:

            async def timed():
                view = await client.transport.request("GET", "/view", DashboardView)
                found = view.region.measurements
                return found and found.latency_ms and found

            measured = await until(timed, every_s=0.2)
        feeding.cancel()
        emulator.stop()
        await running
    assert [user.user for user in measured.sample] == ["ue-1", "ue-2"]
    assert measured.mean.throughput_kbps > 0 < measured.mean.isolated_throughput_kbps
    # Each of two users gets half the slots, at the mean of the larger of two exponential gains.
    expected_kbps = 1000 * np.array([0.01, 0.02]) / np.log(2) * 1.5 / 2
    theory_kbps = [user.theory_throughput_kbps for user in measured.sample]
    assert theory_kbps == pytest.approx(expected_kbps, rel=1e-3)


async def test_the_means_start_afresh_when_the_mode_changes(host):
    cluster, seen = await host(operators=1), []
    scenario = Scenario(users=2, lockstep=True)
    emulator = Emulator(cluster.genesis, of_cluster(cluster), scenario, observer=seen.append)
    feed = Feed(emulator)
    running = asyncio.create_task(emulator.run(feed.prepare))
    await until(lambda: len(seen) > 20)
    await enact(cluster, SetRules("r1", mode="instant"), ["op1"])
    await until(lambda: sum(one.grant is None and one.on_time for one in seen) > 50)
    emulator.stop()
    await running
    measured = feed._regions["r1"].measurements()
    instant = [one for one in seen if one.grant is None]
    assert measured.slots == pytest.approx(len(instant), abs=10) and len(seen) > len(instant) + 20
    delivered_kbps = np.mean([one.delivered_bits for one in instant[-measured.slots :]]) / 50
    assert 2 * measured.mean.throughput_kbps == pytest.approx(delivered_kbps, rel=0.05)
