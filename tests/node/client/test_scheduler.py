"""An O-DU's scheduler against four nodes in instant mode."""

import asyncio
from collections import Counter

import numpy as np
import pytest

from bcpfs import InputError, Rules
from tests.waiting import until

LOCKSTEP = Rules(mode="instant", slot_ms=10, deadline_ms=10_000)
LIVE = Rules(mode="instant", slot_ms=100, deadline_ms=50)


async def opened(cluster, names=None, **settings):
    first = (await cluster.odu("op1").region("r1")).next_slot
    settings = {"subbands": 3, "ttis_per_slot": 10, "first_slot": first, **settings}
    schedulers = [cluster.odu(name).scheduler("r1", **settings) for name in names or cluster.names]
    await asyncio.gather(*(one.open() for one in schedulers))
    return schedulers


async def run(schedulers, slots, random):
    """Returns the ids chosen, [slots, operators, ttis, subbands]."""
    chosen = []
    for _ in range(slots):
        for one in schedulers:
            await one.ready()
        chosen.append([])
        for one in schedulers:
            ids = one.begin_slot().user_ids
            chosen[-1].append(ids[one.decide_many(random.integers(1, 10**6, (10, 3, len(ids))))])
            one.end_slot()
    return np.array(chosen)


async def answered(schedulers):
    def are_all_told():
        stats = [one.stats for one in schedulers]
        return all(s.slots == s.certified_slots + s.refused.total() for s in stats)

    await until(are_all_told)


async def close(schedulers):
    await asyncio.gather(*(one.close() for one in schedulers))


async def events(cluster, *kinds):
    return [event async for event in cluster.odu("op2").events.query("r1", *kinds)]


async def test_lockstep_repeats_its_choices_and_every_slot_is_paid(host):
    runs = []
    for _ in range(2):
        cluster = await host(rules=LOCKSTEP)
        schedulers = await opened(cluster, lag_slots=2, patience_s=30)
        runs.append(await run(schedulers, 12, np.random.default_rng(1)))
        await close(schedulers)
    assert (runs[0] == runs[1]).all() and set(runs[0][:, 0].flat) == set(range(1, 9))
    assert [(one.stats.pooled_fraction, one.stats.certified_slots) for one in schedulers] == [
        (1, 12)
    ] * 4
    found = await events(cluster, "Served", "Unpaid", "WrongChoice")
    assert Counter(event.kind for event in found) == {"Served": 48}


async def test_it_follows_users_who_come_and_go(host):
    cluster, random = await host(rules=LOCKSTEP), np.random.default_rng(2)
    schedulers = await opened(cluster, lag_slots=1, patience_s=30)
    await run(schedulers, 2, random)
    await cluster.odu("op3").register("r1", ["new"])
    await cluster.odu("op1").deregister("r1", "ue-1")
    chosen = await run(schedulers, 5, random)
    await close(schedulers)
    assert set(chosen[2:].flat) <= set(range(2, 10)) and 9 in chosen
    assert not await events(cluster, "Unpaid", "WrongChoice")


async def test_without_its_node_it_serves_its_own_users_and_then_pools_again(host):
    cluster, random = await host(rules=LIVE), np.random.default_rng(3)
    first, *others = schedulers = await opened(cluster)
    await cluster.halt("op1")
    await cluster.wait_ready(cluster.nodes)
    chosen = await run(schedulers, 14, random)
    assert first.stats.pooled_slots == LIVE.max_age_slots
    assert set(chosen[10:, 0].flat) == {1, 2}
    await cluster.run("op1")
    await answered(schedulers)
    for _ in range(3):
        chosen = await run(schedulers, 1, random)
        await answered(schedulers)
    assert not set(chosen[0, 0].flat) <= {1, 2}
    await close(schedulers)
    assert all(not one.stats.refused for one in others)
    assert not await events(cluster, "WrongChoice")


async def test_one_that_is_behind_skips_to_the_regions_clock(host):
    cluster, random = await host(rules=LIVE), np.random.default_rng(4)
    late, *others = schedulers = await opened(cluster)
    for one in others:
        one.skip_slots(100)
    for some in (others, [late]):
        await run(some, 1, random)
        await answered(some)
    assert late.begin_slot().number == 103
    await close(schedulers)


async def test_one_that_is_ahead_waits_for_the_regions_clock(host):
    rules = Rules(mode="instant", fairness="operators", slot_ms=100, deadline_ms=50)
    cluster, random = await host(rules=rules), np.random.default_rng(5)
    early, *others = schedulers = await opened(cluster, patience_s=0.5)
    early.skip_slots(8)
    for _ in range(15):
        await run(schedulers, 1, random)
        await answered(schedulers)
    slot = early.begin_slot()
    assert slot.is_pooled and abs(slot.number - others[0].begin_slot().number) <= 3
    await close(schedulers)


async def test_a_region_in_the_papers_mode_is_refused_by_name(host):
    cluster = await host(operators=1)
    with pytest.raises(InputError, match="paper's mode"):
        await cluster.odu("op1").scheduler("r1").open()
