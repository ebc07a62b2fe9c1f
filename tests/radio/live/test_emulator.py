"""The emulator against one cluster of three processes, whose history grows from test to test."""

import asyncio
import dataclasses
import json
import signal

import numpy as np
import pytest
import pytest_asyncio

from bcpfs import Blueprint, Client, Cluster, InputError, Rules, UserCsi, VerificationError
from bcpfs.cluster.founding import deadline_ms
from bcpfs_contracts.common.genesis import Holding
from bcpfs_contracts.global_chain.calls import AddRegion, AssignSpectrum
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.scenario.settings import Churn, Scenario, Traffic
from bcpfs_radio.world import build_world
from tests.waiting import until

pytestmark = pytest.mark.asyncio(loop_scope="module")

SLOT_MS = 100


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def cluster(tmp_path_factory):
    rules = Rules(slot_ms=SLOT_MS, deadline_ms=deadline_ms(SLOT_MS, lockstep=True))
    folder = tmp_path_factory.mktemp("radio") / "cluster"
    async with Cluster.create(folder, Blueprint(operators=3, rules=rules)) as running:
        yield running


def radio(cluster, seen, names=None, *, grants=None, client_factory=Client, **settings):
    endpoints = [cluster.endpoint(name) for name in names or cluster.names]
    scenario = Scenario(**{"lockstep": True, "users": 2, **settings})
    return Emulator(
        cluster.genesis,
        endpoints,
        scenario,
        observer=seen.append,
        grants=grants,
        client_factory=client_factory,
    )


async def billed(cluster, seen):
    """The bits of each grant that the chain has recorded as delivered since these outcomes."""
    height = (await cluster.wait_level())["op1"].chain("r1").height
    first = min(outcome.grant.height for outcome in seen if outcome.grant)
    async with cluster.client() as client:
        blocks = [await client.block("r1", number) for number in range(first, height + 1)]
    events = [event for block in blocks for event in block.events if event["event"] == "Delivered"]
    return sorted((e["slot"], e["operator"], e["delivered_bits"]) for e in events)


async def test_it_registers_users_once_and_resumes_at_the_chains_next_slot(cluster):
    first, second = [], []
    before = await radio(cluster, first, slots=4).run()
    after = await radio(cluster, second, slots=4, users=None).run()
    assert before.users == after.users == [f"ue-{n}" for n in range(1, 7)]
    assert after.homes == ["op1", "op1", "op2", "op2", "op3", "op3"]
    assert (after.slots, after.certified_slots, after.on_time_fraction) == (4, 4, 1)
    assert min(o.slot for o in second) == max(o.slot for o in first) + 1


async def test_every_served_grant_is_observed_counted_and_billed_once(cluster):
    seen = []
    result = await radio(cluster, seen, slots=10).run()
    assert len({(o.operator, o.slot) for o in seen}) == len(seen) == 30
    for outcome in seen:
        assert outcome.due_s <= outcome.sent_s < outcome.verified_s
        assert (outcome.user, outcome.delivered_bits) == (outcome.grant.user, outcome.grant.bits)
    bits = [sum(o.delivered_bits for o in seen if o.user == user) for user in result.users]
    assert result.throughput_kbps == pytest.approx(np.divide(bits, 10 * SLOT_MS), abs=0.05)
    assert await billed(cluster, seen) == sorted((o.slot, o.operator, o.grant.bits) for o in seen)


class Slow(Client):
    async def report(self, *arguments, **named):
        grant = await super().report(*arguments, **named)
        await asyncio.sleep(1.2 * SLOT_MS / 1000)
        return grant


async def test_late_grants_leave_the_slot_to_local_pf_and_are_never_billed(cluster):
    seen = []
    result = await radio(cluster, seen, slots=5, lockstep=False, client_factory=Slow).run()
    assert result.certified_slots > 0 == result.on_time_fraction
    assert result.latency_ms.p50 > SLOT_MS
    assert result.throughput_kbps == result.isolated_throughput_kbps
    assert all(result.homes[result.users.index(o.user)] == o.operator for o in seen)
    assert await billed(cluster, seen) == []
    # The clock does not wait for anybody, and no report leaves early.
    assert np.diff(sorted({o.due_s for o in seen})) == pytest.approx([SLOT_MS / 1000] * 4)
    assert all(o.sent_s >= o.due_s for o in seen if o.sent_s)


class Distrustful(Client):
    async def verify(self, chain, proof):
        if self.operator == "op2":
            raise VerificationError("a signature is wrong")
        await super().verify(chain, proof)


async def test_a_grant_that_fails_verification_is_not_served(cluster):
    seen = []
    result = await radio(cluster, seen, slots=4, client_factory=Distrustful).run()
    assert [(one.on_time, one.failed) for one in result.operators] == [(4, 0), (0, 4), (4, 0)]
    assert result.operators[1].last_error == "a signature is wrong"
    assert {o.user for o in seen if o.operator == "op2"} <= {"ue-3", "ue-4"}
    assert {operator for _, operator, _ in await billed(cluster, seen)} == {"op1", "op3"}


async def test_only_users_who_are_there_and_have_data_get_grants(cluster, tmp_path):
    seen, traffic = [], Traffic(model="bursty", direction="mixed", burst_ms=200, pause_ms=400)
    settings = {"traffic": traffic, "churn": Churn(stay_s=1, away_s=0.5), "slots": 50, "users": 2}
    result = await radio(cluster, seen, grants=tmp_path / "grants", **settings).run()
    region = build_world(Scenario(operators=3, slot_ms=SLOT_MS, **settings)).regions[0]
    arrivals, first = region.demand().take(50), min(o.slot for o in seen)
    served = [outcome for outcome in seen if outcome.user]
    assert 20 < len(served) < len(seen)
    for outcome in served:
        slot, user = outcome.slot - first, result.users.index(outcome.user)
        kind = ("uplink", "0_1") if user % 2 else ("downlink", "1_1")
        assert (outcome.grant.direction, outcome.grant.dci_format) == kind
        assert arrivals.present[slot, user]
        # An uplink user's scheduling request takes a slot.
        assert arrivals.bits[: slot + 1 - user % 2, user].any()
    delivered = [sum(o.delivered_bits for o in served if o.user == user) for user in result.users]
    assert (delivered <= arrivals.bits.sum(axis=0)).all()
    lines = [json.loads(line) for line in (tmp_path / "grants").read_text().splitlines()]
    assert [line["slot"] for line in lines] == list(range(1, 51))
    assert sum(user >= 0 for line in lines for user in line["selected"]) == len(served)


async def test_it_plays_traces_of_every_format_together(cluster, shared):
    files = ["gnettrack/B_2019.12.16_12.27.05.csv", "scope/1010123456004_metrics.csv"]
    files += ["cqi/drone_1.txt", "ns3/DlRsrpSinrStats.txt", "ns3/DlDataSinr.txt"]
    traces = [shared / "traces" / file for file in files]
    result = await radio(cluster, [], slots=30, users=None, traces=traces).run()
    assert (result.certified_slots, len(result.users)) == (30, 6)
    assert sum(result.throughput_kbps) > 1000


async def test_users_that_others_registered_are_left_alone(cluster):
    async with cluster.client("op1") as client:
        await client.register("r1", ["alice"])
    seen = []
    result = await radio(cluster, seen, slots=5, users=None).run()
    assert len(result.users) == 6
    assert {outcome.grant.user for outcome in seen} <= set(result.users)
    # With more users, ids no longer ascend in the scenario's order.
    seen = []
    result = await radio(cluster, seen, slots=20, users=3).run()
    assert result.users[:3] == ["ue-1", "ue-2", "alice"]
    assert len(set(result.users)) == 9
    assert all(outcome.on_time and outcome.user == outcome.grant.user for outcome in seen)


async def test_it_follows_a_chain_that_others_have_moved_on(cluster):
    seen = []
    emulator = radio(cluster, seen)
    running = asyncio.create_task(emulator.run())
    await until(lambda: seen)
    far = seen[-1].slot + 100_000
    csi = [UserCsi("ue-1", snr_db=0)]
    await asyncio.gather(*(c.report("r1", csi, slot=far) for c in emulator.clients.values()))
    await until(lambda: seen[-1].slot > far and seen[-1].on_time)
    emulator.stop()
    await running


@pytest.mark.parametrize(
    ("change", "cause"), [({"token": "wrong"}, "token"), ({"operator": "op2"}, "is op1's")]
)
async def test_a_wrong_token_or_node_is_refused_at_the_start(cluster, change, cause):
    endpoint = dataclasses.replace(cluster.endpoint("op1"), **change)
    with pytest.raises(InputError, match=cause):
        await Emulator(cluster.genesis, [endpoint], Scenario(slots=1)).run()


async def test_a_failing_observer_ends_the_run_with_its_error(cluster):
    endpoints = [cluster.endpoint(name) for name in cluster.names]
    emulator = Emulator(
        cluster.genesis, endpoints, Scenario(lockstep=True), observer=lambda _: 1 / 0
    )
    with pytest.raises(ZeroDivisionError):
        await emulator.run()


def is_pooling(seen, operators):
    latest = {outcome.operator: outcome for outcome in seen[-9:]}
    return {name for name, outcome in latest.items() if outcome.grant} == operators


async def test_it_rides_through_a_node_that_dies_and_returns(cluster):
    seen = []
    emulator = radio(cluster, seen, lockstep=False)
    running = asyncio.create_task(emulator.run())
    await until(lambda: is_pooling(seen, {"op1", "op2", "op3"}))
    cluster.kill("op2")
    await until(lambda: is_pooling(seen, {"op1", "op3"}))
    cluster.start("op2")
    await until(lambda: is_pooling(seen, {"op1", "op2", "op3"}))
    emulator.stop()
    result = await running
    assert len(seen) == 3 * result.slots
    alone = [o for o in seen if o.operator == "op2" and o.error]
    assert {outcome.user for outcome in alone} == {"ue-3", "ue-4"}
    assert all(outcome.delivered_bits for outcome in alone)


@pytest.mark.slow
async def test_it_waits_for_a_node_that_has_users_to_register(cluster):
    cluster.kill("op3")
    emulator = radio(cluster, [], slots=2, users=4)
    running = asyncio.create_task(emulator.run())
    async with cluster.client() as client:

        async def has_op2s_users():
            return [user.home for user in await client.users("r1")].count("op2") >= 4

        await until(has_op2s_users)
    cluster.start("op3")
    assert (await running).homes.count("op3") == 4
    await cluster.wait_ready()


@pytest.mark.slow
@pytest.mark.parametrize("lockstep", [False, True])
async def test_it_rides_through_a_frozen_node_and_the_loss_of_all(cluster, lockstep):
    seen, everyone = [], {"op1", "op2", "op3"}
    emulator = radio(cluster, seen, lockstep=lockstep)
    running = asyncio.create_task(emulator.run())
    await until(lambda: is_pooling(seen, everyone))
    cluster.children["op3"].signal(signal.SIGSTOP)
    await until(lambda: any(o.error for o in seen if o.operator == "op3"))
    cluster.children["op3"].signal(signal.SIGCONT)
    seen.clear()
    await until(lambda: is_pooling(seen, everyone))
    for name in everyone:
        cluster.kill(name)
    await until(lambda: is_pooling(seen, set()))
    for name in everyone:
        cluster.start(name)
    await until(lambda: is_pooling(seen, everyone))
    emulator.stop()
    await running


@pytest.mark.slow
async def test_it_fits_regions_with_other_operators_and_witnesses(tmp_path):
    rules = Rules(deadline_ms=deadline_ms(50, lockstep=True))
    serving = {"r2": ["op2", "op3"]}
    blueprint = Blueprint(
        operators=3, regions=2, users=2, witnesses=1, serving=serving, rules=rules
    )
    async with Cluster.create(tmp_path / "cluster", blueprint) as mixed:
        seen = []
        result = await radio(mixed, seen, slots=10).run()
    assert {(o.region, o.operator) for o in seen} == {("r1", "op1"), ("r1", "op2"), ("r2", "op2")}
    assert result.users == [f"ue-{n}" for n in range(1, 7)]
    assert (result.slots, result.certified_slots) == (20, 20)


@pytest.mark.slow
async def test_it_follows_votes_on_spectrum_and_regions(tmp_path):
    async with (
        Cluster.create(tmp_path / "c", Blueprint(operators=1)) as alone,
        alone.client() as op1,
    ):
        seen = []
        emulator = radio(alone, seen, lockstep=False, fading="none", mean_snr=[[1.0]], users=None)
        running = asyncio.create_task(emulator.run())
        await until(lambda: seen)
        await op1.governance.propose(AssignSpectrum("r1", "op1", 3_000_000))
        await op1.governance.propose(AddRegion("north", (Holding("op1", 2_000_000),)))
        # At 0 dB each hertz carries 1 bit/s, so more than 1,000 kbit/s takes the new spectrum.
        await until(lambda: emulator.result().isolated_throughput_kbps[0] > 1100)
        emulator.stop()
        await running
        await alone.wait_until("in north", lambda statuses: len(statuses[0].chains) == 3)
        seen = []
        await radio(alone, seen, slots=1, fading="none", mean_snr=[[1.0]], users=None).run()
    assert {o.region: o.grant.rate_bps for o in seen} == {"r1": 3_000_000, "north": 2_000_000}
