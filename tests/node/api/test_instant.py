"""Instant mode over plain HTTP and JSON, as an O-DU in another language meets it."""

import aiohttp
import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from bcpfs import ApiError, Rules, UserCsi
from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.transactions import Opening
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import decode
from bcpfs_node.client.scheduling.core import SchedulerCore

INSTANT = Rules(mode="instant", deadline_ms=10_000)


async def ask(cluster, path, body=None):
    client = cluster.odu("op1")
    endpoint = client.transport.endpoints[0]
    data = body if body is None or isinstance(body, bytes) else msgspec.json.encode(body)
    url, headers = f"{endpoint.url}/v1/regions/r1{path}", client.transport.headers(endpoint)
    method = "GET" if body is None else "POST"
    async with aiohttp.request(method, url, data=data, headers=headers) as response:
        return await response.json(content_type=None)


def served(core):
    core.begin_slot()
    core.decide_many(np.full((core.ttis, 1, 2), 1000))
    return core.report(core.end_slot())


async def started(host):
    cluster, core = await host(operators=1, rules=INSTANT), SchedulerCore("op1", INSTANT)
    assert "a report without service" in (await ask(cluster, "/weights"))["detail"]
    answer = await ask(cluster, "/service-reports", {"slot": core.idle_slot().number})
    proof = msgspec.convert(answer["proof"], EventProof)
    await cluster.odu("op1").verify("r1", proof)
    core.accept(decode(proof.event, Weights), answer["height"])
    return cluster, core, answer


async def test_weights_come_in_the_answer_by_get_and_as_a_stream(host):
    cluster, core, first = await started(host)
    assert (first["user_ids"], first["homes"], first["slots"]) == ([1, 2], ["op1"] * 2, {"op1": 1})
    assert first["weights"] == np.frombuffer(core.newest[0].weights, "<u4").tolist()
    second, client = await ask(cluster, "/service-reports", served(core)), cluster.odu("op1")
    await client.register("r1", ["later"])
    assert await ask(cluster, "/weights") == second
    stream = client.follow_weights("r1", from_height=1)
    assert [await anext(stream), await anext(stream)] == [core.newest, await client.weights("r1")]
    await stream.aclose()
    region = await client.region("r1")
    assert (region.mode, region.fairness, region.next_slot) == ("instant", "users", 3)


async def test_a_refusal_names_its_cause_and_changes_nothing(host):
    cluster, core, _ = await started(host)
    report, height = served(core), (await cluster.odu("op1").region("r1")).height

    def spoilt(**changes):
        return replace(report, service=replace(report.service, **changes))

    for body, status, cause in (
        (b'{"slot": 2', 400, "truncated"),
        ({"slot": 2, "servce": None}, 422, "servce"),
        (spoilt(choices=b"\0"), 422, "choices does not hold 50 values"),
        (spoilt(ttis=4096, subbands=100), 422, "at most 131072"),
        (spoilt(choices=bytes(4 << 20)), 413, "too large"),
        (replace(report, active=b"\1"), 422, "malformed"),
        (replace(report, openings=(Opening(1, 0, bytes(2 << 20), b"", b""),)), 422, "at most"),
        (replace(report, slot=1), 409, "slot 1 is stale"),
        (replace(report, slot=22), 422, "too old"),
        (spoilt(weights_height=99), 422, "no weights were certified at height 99"),
    ):
        problem = await ask(cluster, "/service-reports", body)
        assert problem["status"] == status and cause in problem["detail"], problem
    with pytest.raises(ApiError, match="in instant mode"):
        await cluster.odu("op1").report("r1", [UserCsi("ue-1", cqi=9)])
    assert (await ask(cluster, "/service-reports", report))["height"] == height + 1


async def test_a_region_in_the_papers_mode_takes_no_service_and_has_no_weights(host):
    cluster = await host(operators=1)
    for path, body in (("/service-reports", {"slot": 1}), ("/weights", None)):
        assert "in the paper's mode" in (await ask(cluster, path, body))["detail"]
