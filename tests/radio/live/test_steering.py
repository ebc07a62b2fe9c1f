"""The emulated city, against nodes in this process."""

import asyncio
import io
import json

import aiohttp
import numpy as np
import pytest

from bcpfs import Controller, Emulator, InputError, Rules, Scenario, SetRules, settle, simulate
from bcpfs_radio.live.own_controller import UsageLines
from tests.waiting import until

SLOT_MS = 250
STEERING = Rules(
    slot_ms=SLOT_MS,
    deadline_ms=2 * SLOT_MS,
    mode="steering",
    fairness="operators",
)


@pytest.fixture
async def cluster(host):
    return await host(operators=3, rules=STEERING, bandwidth_hz=20_000_000)


def city(**settings):
    return Scenario(
        **{"mode": "steering", "lockstep": True, "users": 60, "load_mbps": 10} | settings
    )


def radio(cluster, scenario, names=None, **options):
    endpoints = [cluster.endpoint(name) for name in names or cluster.names]
    return Emulator(cluster.genesis, endpoints, scenario, **options)


def guest_airtime(totals, live):
    """[hosts, homes]"""
    return totals.airtime @ (live.city.home[:, None] == np.arange(3)) * (1 - np.eye(3))


async def test_it_gains_what_simulate_does_and_every_host_is_paid(cluster):
    seen, scenario = [], city(slots=24, operators=3)
    result = await radio(cluster, scenario, observer=seen.append).run()
    simulated = simulate(scenario, jobs=1)
    assert result.isolated_upt_mbps == simulated.isolated_upt_mbps
    assert result.mean_gain == pytest.approx(simulated.mean_gain, abs=0.03)
    assert result.mean_gain > 0.1
    assert [(one.operator, one.slot) for one in seen if one.operator == "op2"] == [
        ("op2", slot) for slot in range(1, 25)
    ]
    assert sorted(user.name for user in await cluster.odu("op1").users("r1")) == sorted(
        result.users
    )
    books = await settle(cluster)
    assert all(one.earned for one in books.operators)
    assert books.charged == books.earned


async def test_a_controller_of_ones_own_places_its_users_and_is_paid(cluster):
    class Choosy(Controller):
        def place(self, user_id, rates_bps, present=None):
            allowed = {cell: bps for cell, bps in rates_bps.items() if cell[0] != "op1"}
            return super().place(user_id, allowed, present)

    async with Choosy(cluster.odu("op3"), "r1") as own:
        emulator = radio(cluster, city(slots=16), ["op1", "op2"], controllers=[own])
        result = await emulator.run()
    live = emulator.regions[0]
    assert (guest_airtime(live.totals(), live) > 0).tolist() == [[0, 1, 0], [1, 0, 1], [1, 1, 0]]
    assert [one.name for one in result.operators] == ["op1", "op2"]
    assert not own.refused
    assert all(one.earned for one in (await settle(cluster)).operators)


async def test_a_program_that_posts_its_usage_lines_is_paid_by_the_emulated_homes(cluster):
    lines, endpoint = io.BytesIO(), cluster.endpoint("op3")
    emulator = radio(cluster, city(), ["op1", "op2"], controllers=[UsageLines("op3", lines)])
    running = asyncio.create_task(emulator.run())
    headers = {"Authorization": f"Bearer {endpoint.token}"}
    async with aiohttp.ClientSession(headers=headers, raise_for_status=True) as session:
        posted = with_guests = slot = 0
        while with_guests < 6:
            await until(lambda posted=posted: lines.getvalue().count(b"\n") > posted)
            body = json.loads(lines.getvalue().splitlines()[posted]) | {"slot": slot + 1}
            answer = await session.post(f"{endpoint.url}/v1/regions/r1/steering", json=body)
            posted, slot = posted + 1, max(slot + 1, (await answer.json())["clock"])
            with_guests += body["hosted"]["op1"]["bits"] > 0
    emulator.stop()
    await running
    assert (await settle(cluster)).operators[2].net > 0


async def test_a_refused_radio_registers_nobody(cluster):
    with pytest.raises(InputError, match="op9 holds no spectrum"):
        await radio(cluster, city(), controllers=[UsageLines("op9", io.BytesIO())]).run()
    assert len(await cluster.odu("op1").users("r1")) == 6


async def test_an_operator_with_no_controller_hosts_nobody_and_the_others_pool(cluster):
    emulator = radio(cluster, city(slots=10), ["op1", "op2"])
    await emulator.run()
    live = emulator.regions[0]
    assert (guest_airtime(live.totals(), live) > 0).tolist() == [[0, 1, 0], [1, 0, 0], [0, 0, 0]]


@pytest.mark.slow
async def test_with_the_chain_away_users_go_home_and_are_still_served(host):
    rules = Rules(slot_ms=100, deadline_ms=50, mode="steering", fairness="operators")
    cluster, seen = await host(operators=3, rules=rules, bandwidth_hz=20_000_000), []
    emulator = radio(cluster, city(lockstep=False), observer=seen.append)
    running = asyncio.create_task(emulator.run())
    await until(lambda: seen and seen[-1].on_time)
    live = emulator.regions[0]

    async def stretch(after_slots):
        start = live.slots + after_slots
        await until(lambda: live.slots >= start)
        earlier = live.totals()
        await until(lambda: live.slots >= earlier.slots + 5)
        return live.totals().since(earlier)

    for name in ("op2", "op3"):
        await cluster.halt(name)
    away = await stretch(rules.max_age_slots + 25)
    assert guest_airtime(away, live) == pytest.approx(0, abs=1e-9)
    assert (np.bincount(live.city.home, away.throughput_kbps) > 0).all()
    assert any(one.error and not one.on_time for one in seen)
    await cluster.run("op2", "op3")
    await until(lambda: all(one.is_pooled for one in live.controllers.values()))
    assert guest_airtime(await stretch(0), live).any()
    emulator.stop()
    assert 0 < (await running).pooled_fraction < 1


async def test_a_vote_into_steering_ends_the_run_and_the_next_is_a_city(host):
    cluster = await host(operators=2, bandwidth_hz=20_000_000)
    with pytest.raises(InputError, match="a city needs a network in steering"):
        await radio(cluster, city(slots=1)).run()
    with pytest.raises(InputError, match="mode is paper, not instant"):
        await radio(cluster, Scenario(slots=1), mode="instant").run()
    emulator = radio(cluster, Scenario(lockstep=True))
    running = asyncio.create_task(emulator.run())
    await emulator.started.wait()
    async with cluster.client("op1") as first, cluster.client("op2") as second:
        motion = SetRules("r1", mode="steering", fairness="operators")
        await second.governance.vote((await first.governance.propose(motion)).id)
    assert "mode became steering" in (await running).notes[-1]
    result = await radio(cluster, Scenario(lockstep=True, slots=3, users=30)).run()
    assert (result.city.cells, result.certified_slots) == (42, 3)
