"""Each operator's airtime and gain, as a node works them out from blocks."""

import asyncio

import numpy as np
import pytest

from bcpfs import Delivery, HomeCount, Received, Rules, pack_csi
from bcpfs_node.schema.measurements import measurements_of


async def test_in_instant_mode_the_gain_rests_on_opened_ttis_and_own_counts(host):
    """Each operator reaches its own user at 1 Mbit/s, and its rival's at 3. Only op1 counts."""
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
            counted = {"op2": [120_000, 0]} if one.operator == "op1" else None
            one.end_slot(received_bits=counted)
    await asyncio.gather(*(one.close() for one in schedulers))
    found = await cluster.odu("op1").fairness("r1")
    assert [(one.gain, one.gain_source, one.share_ppm) for one in found.operators] == [
        (1.4, "chain", 500_000),
        (None, None, 500_000),
    ]
    assert [one.airtime_ppm for one in found.channels] == [0, 10**6, 10**6, 0]


async def test_in_the_papers_mode_the_gain_is_estimated_and_an_emulator_knows_better(host):
    cluster = await host(operators=2, users=1)

    async def run(name, snr, rival, user_id):
        served, csi = [], pack_csi([1, 2], np.array(snr) * 10**6)
        for slot in range(1, 21):
            counts = [HomeCount(slot - 1, (Received(rival, user_id, 200_000),))] * len(served)
            odu = cluster.odu(name)
            grant = await odu.report("r1", csi, slot=slot, delivered=served, counts=counts)
            served = [Delivery(slot, grant.bits // 2)]

    await asyncio.gather(run("op1", [1, 255], "op2", 1), run("op2", [255, 1], "op1", 2))
    client = cluster.odu("op1")
    assert (await client.fairness("r1")).operators[0].gain == pytest.approx(3, abs=0.5)
    empty = {"users": [], "throughput_kbps": [], "isolated_throughput_kbps": []}
    await client.show("r1", measurements_of(slots=1, operator_gains={"op1": 0.25}, **empty))
    first, second = (await client.fairness("r1")).operators
    assert (first.gain, first.gain_source, second.gain_source) == (0.25, "emulator", "chain")
