"""What the node gives the dashboard."""

import re

import aiohttp
import numpy as np
import pytest

from bcpfs import ApiError, Client, Delivery, Endpoint, Policy, Rules, SetPolicy, UserCsi
from bcpfs_contracts.common.directives import Weight
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_contracts.edge_chain.packing import runs_of
from bcpfs_node.api import cache
from bcpfs_node.dashboard.address import dashboard_url
from bcpfs_node.dashboard.watch import BLOCKS_SHOWN, region_view
from bcpfs_node.schema.measurements import MAX_SAMPLE, measurements_of


async def view_of(cluster, query=""):
    base, _, token = dashboard_url(cluster.node("op1")).partition("#token=")
    headers = {"Authorization": f"Bearer {token}"}
    async with aiohttp.request("GET", f"{base}view{query}", headers=headers) as response:
        return await response.json()


async def test_the_page_is_whole_loads_nothing_from_elsewhere_and_shows_no_user_for_free(host):
    async with aiohttp.ClientSession((await host(operators=1)).endpoint("op1").url) as session:
        wanted, seen = ["/"], set()
        while wanted:
            seen.add(path := wanted.pop())
            async with session.get(path) as response:
                assert response.status == 200, path
                policy, text = response.headers["Content-Security-Policy"], await response.text()
            assert "default-src 'none'" in policy and "unsafe" not in policy
            linked = re.findall(r'(?:src=|href=|from )"([^"]+)"', text)
            wanted += {f"/static/{re.sub(r'^(static|.)/', '', one)}" for one in linked} - seen
        assert "/static/explorer.js" in seen
        for path, status in (("/static/..%2Fview.py", 404), ("/view", 401)):
            async with session.get(path) as response:
                assert response.status == status


async def test_the_view_follows_the_chain_and_stays_small(host, monkeypatch):
    monkeypatch.setattr(cache, "FRESH_S", 0)
    cluster = await host(operators=1, users=300, regions=2)
    client, grants = cluster.odu("op1"), []
    for number in range(1, BLOCKS_SHOWN + 6):
        grants.append(await client.report("r1", [UserCsi(f"ue-{number}", snr_db=number)]))
        if number % 30 == 0:
            assert (await view_of(cluster))["region"]["recent_slots"][-1]["slot"] == number
    region = (await view_of(cluster))["region"]
    assert [(one["slot"], one["grants"]) for one in region["recent_slots"]] == [
        (one.slot, [["op1", one.user, one.user_id, "op1", one.rate_bps]])
        for one in grants[-BLOCKS_SHOWN:]
    ]
    assert (region["users_by_home"], len(region["sample"])) == ({"op1": 300}, MAX_SAMPLE)
    assert region["sample"][0] == [1, "ue-1", "op1", pytest.approx(grants[0].rate_bps / 1000), 0]
    assert len(region["latencies_ms"]) == len(grants)
    assert (await view_of(cluster, "?region=r2"))["region"]["recent_slots"] == []
    assert (await view_of(cluster, "?region=r3"))["code"] == "not-hosted"


async def test_the_printed_address_can_read_but_not_write(host):
    cluster = await host(operators=1)
    base, _, token = dashboard_url(cluster.node("op1")).partition("#token=")
    async with Client(cluster.genesis, Endpoint("op1", base, token)) as client:
        assert len(await client.users("r1")) == 2
        with pytest.raises(ApiError, match="takes the role odu"):
            await client.register("r1", ["alice"])


async def test_watchers_share_one_view(host, monkeypatch):
    monkeypatch.setattr(cache, "FRESH_S", 3600)
    cluster = await host(operators=1)
    first = await view_of(cluster)
    await cluster.odu("op1").report("r1", [UserCsi("ue-1", cqi=9)])
    assert await view_of(cluster) == first


async def test_measurements_of_many_users_are_sampled_but_their_means_are_of_all(host):
    cluster, pooled = await host(operators=1), np.arange(10_000.0)
    measurements = measurements_of(
        slots=7,
        users=[f"ue-{number}" for number in range(10_000)],
        throughput_kbps=pooled,
        isolated_throughput_kbps=pooled / 2,
        latencies_ms=np.arange(101),
    )
    await cluster.odu("op1").show("r1", measurements)
    shown = (await view_of(cluster))["region"]["measurements"]
    assert shown["mean"] == {"throughput_kbps": 4999.5, "isolated_throughput_kbps": 2499.75}
    assert shown["latency_ms"] == {"p50": 50, "p99": 99}
    assert len(shown["sample"]) == MAX_SAMPLE
    assert all(one["user"] == f"ue-{one['throughput_kbps']:.0f}" for one in shown["sample"])
    assert shown["sample"][-1]["throughput_kbps"] > 9900


@pytest.mark.parametrize(("used", "reported"), [(1, 1), (3, 1), (4, 4)])
async def test_a_slot_that_is_skipped_or_whose_grant_goes_unused_is_not_pooled(
    host, used, reported
):
    """The O-DU reports every `reported`th slot, and serves the grant of every `used`th."""
    cluster = await host(operators=1)
    client = cluster.odu("op1")
    assert (await view_of(cluster))["region"]["pooled_fraction"] is None
    for slot in range(reported, 61, reported):
        grant = await client.report("r1", [UserCsi("ue-1", cqi=9)], slot=slot)
        if slot % used == 0:
            await client.confirm("r1", [Delivery(slot, grant.bits)])
    service = cluster.nodes["op1"].services["r1"]
    await service.pooling.refresh()
    assert region_view(service).pooled_fraction == pytest.approx(1 / used, abs=0.02)


async def test_in_instant_mode_a_slot_without_weights_is_not_pooled_though_its_report_is_quick(
    host,
):
    cluster = await host(operators=1, rules=Rules(mode="instant", deadline_ms=10_000))
    for slot in range(1, 41):
        active = runs_of(np.array([1])) if slot % 4 else b""
        await cluster.odu("op1").report_service("r1", ServiceReport(slot, active))
    assert (await view_of(cluster))["region"]["pooled_fraction"] == 0.25


async def test_a_long_proposal_is_shown_in_brief(host):
    cluster = await host(operators=2, users=50)
    weights = tuple(Weight(f"ue-{number}", "op1", 2000) for number in range(1, 51))
    await cluster.odu("op1").governance.propose(SetPolicy("heavy", Policy(weights=weights)))
    (shown,) = (await view_of(cluster))["proposals"]
    assert shown["motion"].startswith("set policy heavy: in every region, ue-1 of op1 × 2, ")
    assert shown["motion"].endswith(" …") and len(shown["motion"]) < 250
