"""/metrics and /readyz on live nodes, and the files that name their metrics."""

import asyncio
import json
import re
import shutil
from io import BytesIO
from pathlib import Path

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from bcpfs import ApiError, UserCsi
from bcpfs.cluster import health
from bcpfs.deploy.backup import restore, write_backup
from bcpfs_contracts.global_chain.calls import RotateKey
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.api import cache
from tests.node.serving import enact
from tests.waiting import until

ROOT = Path(__file__).resolve().parents[3]
CSI = [UserCsi("ue-1", snr_db=0)]


@pytest.fixture(autouse=True)
def _fresh_answers(monkeypatch):
    monkeypatch.setattr(cache, "FRESH_S", 0)


async def get(cluster, name, path):
    async with aiohttp.request("GET", cluster.endpoint(name).url + path) as response:
        return response.status, await response.text()


async def scrape(cluster, name):
    _, text = await get(cluster, name, "/metrics")
    return [one for family in text_string_to_metric_families(text) for one in family.samples]


def value(samples, name, **labels):
    (found,) = (s for s in samples if s.name == name and labels.items() <= s.labels.items())
    return found.value


async def until_readyz(cluster, name, status, saying=""):
    async def body():
        answer = await get(cluster, name, "/readyz")
        return answer[0] == status and saying in answer[1] and answer[1]

    return json.loads(await until(body))


async def test_metrics_count_what_happened_and_name_no_user(host):
    cluster = await host(operators=1)
    client = cluster.odu("op1")
    for slot in (1, 2, 3):
        await client.report("r1", CSI, slot=slot)
    with pytest.raises(ApiError):
        await client.report("r1", [UserCsi("ue-2", cqi=3)], slot=2)
    samples = await scrape(cluster, "op1")
    expected = {
        "slots_total": 3,
        "height": 3,
        "unsettled_slots": 3,
        "users": 2,
        "is_leader": 1,
        "ready": 1,
        "last_reported_slot": 3,
        "grant_latency_seconds_count": 3,
        "mean_throughput_bps": pytest.approx(1_000_000),
    }
    assert {name: value(samples, f"bcpfs_{name}", chain="r1") for name in expected} == expected
    assert value(samples, "bcpfs_report_failures_total", cause="stale") == 1
    assert value(samples, "bcpfs_disk_sync_seconds_count", chain="r1") >= 3
    latencies_s = cluster.nodes["op1"].services["r1"].latency.recent_s
    for bucket in (one for one in samples if one.name == "bcpfs_grant_latency_seconds_bucket"):
        assert bucket.value == sum(one <= float(bucket.labels["le"]) for one in latencies_s)
    assert "ue-" not in str(samples)


async def test_a_node_is_ready_only_with_a_quorum_and_always_alive(host):
    cluster = await host(operators=2)
    await until_readyz(cluster, "op1", 200)
    assert value(await scrape(cluster, "op1"), "bcpfs_peer_up", peer="op2") == 1
    await cluster.halt("op2")
    problem = await until_readyz(cluster, "op1", 503)
    assert problem["detail"] == "r1: no leader: it needs 2 operators up and linked"
    assert (await get(cluster, "op1", "/healthz"))[0] == 200
    samples = await scrape(cluster, "op1")
    assert value(samples, "bcpfs_peer_up", peer="op2") == 0
    assert value(samples, "bcpfs_ready", chain="r1") == 0
    await cluster.run("op2")
    await until_readyz(cluster, "op1", 200)
    assert (await get(cluster, "op1", "/readyz?chain=r9"))[0] == 404


async def test_a_node_whose_disk_refuses_writes_is_not_ready(host):
    cluster = await host(operators=1)
    database = cluster.nodes["op1"].chains["r1"].store._db
    database.execute("PRAGMA query_only = ON")
    report = asyncio.create_task(cluster.odu("op1").report("r1", CSI))
    assert (await until_readyz(cluster, "op1", 503))["detail"] == "r1: the disk refuses writes"
    database.execute("PRAGMA query_only = OFF")
    await until_readyz(cluster, "op1", 200)
    await asyncio.gather(report, return_exceptions=True)


async def test_a_backup_from_before_a_rotation_says_that_it_lacks_its_key(host, capsys):
    cluster, backup, key = await host(), BytesIO(), SigningKey.generate()
    folder = cluster.node("op4")
    write_backup(folder, backup)
    folder.add_key(key)
    await enact(cluster, RotateKey("op4", key.public))
    peers = [cluster.nodes[name].mesh for name in ("op1", "op2", "op3")]
    await until(lambda: all(mesh._keys_of("op4") == {key.public} for mesh in peers))
    await cluster.halt("op4")
    shutil.rmtree(folder.path)
    restore(BytesIO(backup.getvalue()), "the backup", folder.path)
    await cluster.run("op4")
    await until_readyz(cluster, "op4", 503, "lacks its present key")
    assert "caught up" not in (await until_readyz(cluster, "op4", 503))["detail"]
    health.show(await health.survey(cluster))
    shown = capsys.readouterr().out
    assert "lacks its present key" in shown and "catching up" not in shown

    await cluster.halt("op4")
    folder.add_key(key)
    await cluster.run("op4")
    await until_readyz(cluster, "op4", 200)


async def test_a_node_whose_chain_names_a_key_that_it_lacks_says_so(host):
    cluster, key = await host(), SigningKey.generate()
    await enact(cluster, RotateKey("op4", key.public))
    await until_readyz(cluster, "op4", 503, "lacks its present key")


async def test_a_restored_node_names_the_peer_that_it_waits_for(host):
    cluster = await host()
    await cluster.halt("op3")
    await cluster.halt("op4")
    shutil.rmtree(cluster.node("op4").data)
    await cluster.run("op4")
    await until_readyz(cluster, "op4", 503, 'it has no link to op3"')


async def test_grafana_and_the_manual_name_the_metrics_that_a_node_has(host):
    _, text = await get(await host(operators=2), "op1", "/metrics")
    found = list(text_string_to_metric_families(text))
    manual = (ROOT / "docs/monitoring.md").read_text()
    # A gauge that has no sample yet shows no labels, so the manual's stand for them.
    labels = {
        family.name: {*re.findall(r"\w+", row[1] if row else ""), "job", "instance"}
        for family in found
        if family.type == "gauge"
        for row in [re.search(rf"(?m)^\|[^|]*`{family.name}`[^|]*\|([^|]*)", manual)]
    }
    labels |= {s.name: {*s.labels, "job", "instance"} for family in found for s in family.samples}
    metric = r"\b(?:bcpfs|process)_\w+"
    board = json.loads((ROOT / "deploy/grafana.json").read_text())
    targets = [target for panel in board["panels"] for target in panel["targets"]]
    queries = [f"{target['expr']} {target['legendFormat']}" for target in targets]
    queries += [one["query"] for one in board["templating"]["list"] if one["type"] == "query"]
    for query in queries:
        names = set(re.findall(metric, query))
        assert names and names <= labels.keys(), query
        used = re.findall(r"(\w+)=|{{(\w+)}}|(?:by|on) \(([^)]*)\)", query)
        assert set(re.findall(r"\w+", str(used))) <= set().union(*map(labels.get, names)), query

    def families(names):
        return {re.sub(r"_(bucket|count|sum)$", "", one) for one in names if "bcpfs" in one}

    assert families(re.findall(metric, manual)) == families(labels)
