"""Each operator's airtime and gain, as a node works them out from blocks."""

import asyncio

import numpy as np
import pytest

from bcpfs import Delivery, Rules, pack_csi
from bcpfs_node.chains.pooling import alone_bps
from bcpfs_node.schema.measurements import measurements_of


def test_going_alone_gives_each_user_the_best_of_n_fades_for_an_nth_of_the_time():
    means_bps = np.geomspace(1e3, 1e6, 10)
    rates_bps = np.random.default_rng(1).exponential(means_bps, (1500, 10)).astype(np.float32)
    harmonic = sum(1 / n for n in range(1, 11))
    assert alone_bps(rates_bps) == pytest.approx(harmonic * means_bps.mean(), rel=0.05)


async def test_in_instant_mode_the_gain_is_estimated_from_opened_ttis(host):
    """Each operator reaches its own user at 1 Mbit/s, and its rival's at 3."""
    rules = Rules(mode="instant", deadline_ms=10_000)
    cluster = await host(operators=2, users=1, rules=rules)
    settings = {"subbands": 2, "lag_slots": 1, "first_slot": 1, "patience_s": 30}
    schedulers = [cluster.odu(name).scheduler("r1", **settings) for name in cluster.names]
    await asyncio.gather(*(one.open() for one in schedulers))
    for _ in range(12):
        await asyncio.gather(*(one.ready() for one in schedulers))
        for one, rates_bps in zip(schedulers, ([1, 3], [3, 1]), strict=True):
            one.begin_slot()
            one.decide_many(np.full((50, 2, 2), rates_bps) * 500_000)
            one.end_slot()
    await asyncio.gather(*(one.close() for one in schedulers))
    found = await cluster.odu("op1").fairness("r1")
    assert [(one.gain, one.gain_source, one.share_ppm) for one in found.operators] == [
        (2, "chain", 500_000)
    ] * 2
    assert [one.airtime_ppm for one in found.channels] == [0, 10**6, 10**6, 0]


async def test_in_the_papers_mode_only_delivered_bits_count_and_an_emulator_knows_better(host):
    cluster = await host(operators=2, users=1)

    async def run(name, snr):
        served, csi = [], pack_csi([1, 2], np.array(snr) * 10**6)
        for slot in range(1, 21):
            grant = await cluster.odu(name).report("r1", csi, slot=slot, delivered=served)
            served = [Delivery(slot, grant.bits // 2)]

    await asyncio.gather(run("op1", [1, 255]), run("op2", [255, 1]))
    client = cluster.odu("op1")
    assert (await client.fairness("r1")).operators[0].gain == pytest.approx(3, abs=0.5)
    empty = {"users": [], "throughput_kbps": [], "isolated_throughput_kbps": []}
    await client.show("r1", measurements_of(slots=1, operator_gains={"op1": 0.25}, **empty))
    first, second = (await client.fairness("r1")).operators
    assert (first.gain, first.gain_source, second.gain_source) == (0.25, "emulator", "chain")
