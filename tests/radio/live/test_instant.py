"""The emulator in instant mode, against one cluster of three processes."""

import asyncio
import signal

import numpy as np
import pytest
import pytest_asyncio

from bcpfs import Blueprint, Client, Cluster, Policy, Rules, SetPolicy, Weight
from bcpfs.cluster.founding import deadline_ms
from bcpfs_contracts.global_chain.calls import SetRules
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.scenario.settings import Churn, Scenario, Traffic
from tests.waiting import until

pytestmark = pytest.mark.asyncio(loop_scope="module")

SLOT_MS = 50


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def cluster(tmp_path_factory):
    rules = Rules(deadline_ms=deadline_ms(SLOT_MS, lockstep=True), mode="instant", alpha_inverse=50)
    folder = tmp_path_factory.mktemp("instant") / "cluster"
    async with Cluster.create(folder, Blueprint(operators=3, users=3, rules=rules)) as running:
        yield running


def radio(cluster, seen, client_factory=Client, **settings):
    scenario = Scenario(**{"lockstep": True, "speed_kmh": 120, **settings})
    endpoints = [cluster.endpoint(name) for name in cluster.names]
    return Emulator(
        cluster.genesis, endpoints, scenario, observer=seen.append, client_factory=client_factory
    )


async def height_of(cluster):
    return (await cluster.wait_level())["op1"].chain("r1").height


async def events_after(cluster, height, *names):
    last = await height_of(cluster)
    async with cluster.client() as client:
        blocks = [await client.block("r1", number) for number in range(height + 1, last + 1)]
    return [event for block in blocks for event in block.events if event["event"] in names]


async def agree(cluster, motion):
    async with cluster.client("op1") as first, cluster.client("op2") as second:
        proposal = await first.governance.propose(motion)
        await second.governance.vote(proposal.id)


async def test_fast_users_gain_and_every_slot_is_paid_once_for_what_arrived(cluster):
    seen, before = [], await height_of(cluster)
    result = await radio(cluster, seen, slots=40, subbands=2, csi_age_ms=0.25).run()
    assert (result.mode, result.certified_slots, result.pooled_fraction) == ("instant", 40, 1)
    assert min(result.operator_gains.values()) > 0.2
    assert 0 < result.decision_us.p50 <= result.decision_us.p99
    assert result.notes == []
    assert all(o.due_s <= o.sent_s < o.verified_s for o in seen)
    events = await events_after(cluster, before, "Served", "Unpaid", "WrongChoice")
    assert {event["event"] for event in events} == {"Served"}
    paid = [(e["slot"], e["operator"], sum(use[-1] for use in e["users"])) for e in events]
    assert sorted(paid) == sorted((o.slot, o.operator, o.delivered_bits) for o in seen)
    # Each user's bits are rounded up in each slot.
    all_kbps = sum(o.delivered_bits for o in seen) / (40 * SLOT_MS)
    assert sum(result.throughput_kbps) == pytest.approx(all_kbps, rel=0.005)


async def test_light_traffic_is_delivered_once_whoever_comes_and_goes(cluster):
    traffic = Traffic(model="constant", direction="mixed", rate_kbps=8)
    settings = {"traffic": traffic, "churn": Churn(stay_s=1, away_s=0.2), "tti_ms": 5}
    before = await height_of(cluster)
    emulator = radio(cluster, [], slots=30, snr_range_db=(0, 10), **settings)
    result = await emulator.run()
    live = emulator.regions[0]
    offered_bits = live.region.demand().take(30).bits.sum()
    delivered_bits = sum(result.throughput_kbps) * 30 * SLOT_MS
    left_bits = live.buffers.queued_bits.sum() + result.dropped_bits
    assert delivered_bits + left_bits == pytest.approx(offered_bits)
    assert delivered_bits > 0.9 * offered_bits
    assert await events_after(cluster, before, "Unpaid", "WrongChoice", "Rejected") == []


class Distant(Client):
    async def report_service(self, *arguments):
        answer = await super().report_service(*arguments)
        await asyncio.sleep(3 * SLOT_MS / 1000)
        return answer


@pytest.mark.slow
async def test_in_real_time_slots_wait_for_nothing_and_a_short_window_is_named(cluster):
    seen = []
    result = await radio(cluster, seen, Distant, slots=16, lockstep=False).run()
    assert np.diff(sorted({o.due_s for o in seen})) == pytest.approx([SLOT_MS / 1000] * 15)
    assert all(o.sent_s >= o.due_s + SLOT_MS / 1000 for o in seen)
    assert result.latency_ms.p50 > 3 * SLOT_MS
    assert result.pooled_fraction == 1
    assert "(alpha_inverse) of 50 slots is short" in result.notes[0]


async def test_a_policys_weight_moves_the_airtime(cluster):
    await agree(cluster, SetPolicy("gold", Policy("r1", weights=(Weight("ue-1", "op1", 4000),))))
    emulator = radio(cluster, [], slots=80)
    await emulator.run()
    await agree(cluster, SetPolicy("gold", None))
    airtime = emulator.regions[0].totals().airtime.sum(axis=0)
    assert airtime[0] > 2 * airtime[1:].mean()


async def test_a_user_who_registers_again_is_played_on_under_its_new_id(cluster):
    seen = []
    emulator = radio(cluster, seen)
    running = asyncio.create_task(emulator.run())
    await until(lambda: seen)
    async with cluster.client("op2") as client:
        await client.deregister("r1", "ue-4")
        emulator.reseat(await client.register("r1", ["ue-4"]))
    live, now = emulator.regions[0], emulator.regions[0].slots
    await until(lambda: live.slots > now + 5)
    earlier = live.totals()
    await until(lambda: live.slots > earlier.slots + 20)
    emulator.stop()
    assert (await running).pooled_fraction == 1
    assert live.totals().since(earlier).airtime[:, 3].sum() > 0.05


class Counting(Client):
    counts = None

    async def report(self, *arguments, **named):
        self.counts.update({(self.operator, one.slot): one for one in named["counts"]})
        return await super().report(*arguments, **named)

    async def report_service(self, region, report):
        self.counts.update({(self.operator, one.slot): one for one in report.counts})
        return await super().report_service(region, report)


async def test_it_follows_votes_on_the_rules_and_homes_count_in_both_modes(cluster):
    seen, before, Counting.counts = [], await height_of(cluster), {}
    emulator = radio(cluster, seen, Counting)
    running = asyncio.create_task(emulator.run())

    async def counted(*, is_paper):
        """The bits that homes count in a slot of that mode, and those that were delivered."""
        start = len(seen)

        def slots():
            timely = {o.slot for o in seen[start:] if o.on_time and bool(o.grant) == is_paper}
            return sorted(timely.intersection(slot for _, slot in Counting.counts))

        await until(lambda: len(slots()) > 12)
        counts = [count for (_, slot), count in Counting.counts.items() if slot in slots()[:10]]
        sent_bits = sum(o.delivered_bits for o in seen if o.slot in slots()[:10])
        return sum(one.bits for count in counts for one in count.received) / sent_bits

    await until(lambda: seen)
    assert not Counting.counts
    await agree(cluster, SetRules("r1", mode="paper", fairness="operators"))
    assert 0.3 < await counted(is_paper=True) < 1
    await agree(cluster, SetRules("r1", mode="instant"))
    assert 0.3 < await counted(is_paper=False) < 1
    emulator.stop()
    result = await running
    assert (result.mode, result.fairness) == ("instant", "operators")
    assert await events_after(cluster, before, "Disputed", "WrongChoice") == []


@pytest.mark.slow
async def test_without_a_chain_each_odu_serves_its_own_users_and_then_pools_again(cluster):
    seen = []
    emulator = radio(cluster, seen, lockstep=False)
    running = asyncio.create_task(emulator.run())
    await until(lambda: seen)
    live, others = emulator.regions[0], [cluster.children[name] for name in ("op2", "op3")]
    rivals = live.region.home != np.arange(3)[:, None]
    for child in others:
        child.signal(signal.SIGSTOP)
    try:
        expired = live.slots + cluster.genesis.rules.max_age_slots + 2
        await until(lambda: live.slots > expired)
        earlier = live.totals()
        await until(lambda: live.slots > earlier.slots + 5)
        airtime = live.totals().since(earlier).airtime
    finally:
        for child in others:
            child.signal(signal.SIGCONT)
    assert airtime[rivals] == pytest.approx(0, abs=1e-9)
    assert airtime.sum(axis=1) == pytest.approx(1)
    await until(lambda: seen[-1].on_time and seen[-1].slot > seen[0].slot + expired)
    emulator.stop()
    assert 0 < (await running).pooled_fraction < 1
