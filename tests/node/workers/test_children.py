"""Nodes that start their own workers, seen through their one API address."""

import asyncio
import json
import os
import signal
from contextlib import aclosing, closing, suppress

import psutil
import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from bcpfs import ApiError, UnreachableError, UserCsi
from bcpfs.deploy import certificates
from bcpfs_contracts.common.genesis import Holding
from bcpfs_contracts.global_chain import calls
from bcpfs_ledger.certificates import RESULT
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.evidence import DoubleSigning, SignedResult
from bcpfs_node.folder.config import Limits, Storage, Workers
from bcpfs_node.storage.store import Store
from tests.node.serving import enact, newcomer, serve
from tests.node.workers.fleet import promises_in, regions_in
from tests.waiting import until

BOTH = ["op1", "op2"]


async def test_every_region_is_behind_one_address_and_a_crash_costs_only_the_workers(found):
    fleet = found(operators=2, regions=3)
    fleet.configure("op1", workers=Workers(count=2))
    fleet.start("op1")
    await fleet.run("op2")
    await fleet.ready()
    client, status = fleet.odu("op1"), await fleet.status("op1")
    assert [worker.regions for worker in status.workers] == [["r1", "r3"], ["r2"]]
    assert [chain.name for chain in status.chains] == ["r1", "r2", "r3", "global"]
    assert fleet.nodes["op2"].chains["r2"].mesh.processes == {"op1": "op1/2"}

    await client.register("r2", ["new"])
    with pytest.raises(ApiError, match="ue-1 is registered in r1"):
        await client.register("r2", ["ue-1"])
    assert (await client.accounting.top_up("new", 7)).balance == 7
    await fleet.wait_level(BOTH)
    grants = await serve(fleet, 2, "r2", BOTH, snr_db={"new": 20})
    assert grants[0].user == "new"
    async with aclosing(client.grants("r2", from_height=1, operator="op1")) as stream:
        assert await anext(stream) == grants[0]
    assert (await fleet.http("op1", "POST", "/v1/regions/r2/reports", role="read"))[0] == 403
    code, text = await fleet.http("op1", "POST", "/v1/regions/r2/reports", json={"cs": []})
    assert code == 422 and "unknown field `cs`" in text
    assert "serves r1, r2, r3" in (await fleet.http("op1", "GET", "/v1/regions/r9"))[1]

    await client.accounting.settle("r2")
    line = await anext(client.accounting.statement(region="r2"))
    assert line.blocks == "held" and (await client.accounting.proof(line.line)).slots
    view = json.loads((await fleet.http("op1", "GET", "/view?region=r2"))[1])["region"]
    assert view["recent_slots"] and all(user[-1] is not None for user in view["sample"])
    metrics = await samples(fleet)
    assert (metrics["bcpfs_slots_total", "r2"], metrics["bcpfs_slots_total", "r1"]) == (2, 0)
    assert metrics["process_cpu_seconds_total", "2"] > 0
    assert (await fleet.http("op1", "GET", "/readyz"))[0] == 200

    # Peers talk to the workers themselves, so those links stay up while the main process is frozen.
    victim, main = status.workers[1].pid, fleet.children["op1"]
    main.signal(signal.SIGSTOP)
    os.kill(victim, signal.SIGKILL)
    await until(lambda: not fleet.nodes["op2"].chains["r2"].mesh.is_up("op1"))
    assert fleet.nodes["op2"].chains["r1"].mesh.is_up("op1")
    main.signal(signal.SIGCONT)
    assert len(await serve(fleet, 2, "r1", BOTH)) == 4
    await fleet.status("op1", lambda now: now.workers[1].pid not in (None, victim))
    await fleet.ready()
    assert len(await serve(fleet, 2, "r2", BOTH)) == 4
    assert (await fleet.status("op1")).workers[0].pid == status.workers[0].pid

    # Its last epoch is settled through the main process as both stop.
    await fleet.stop("op1")
    anchored = fleet.nodes["op2"].global_chain.state.books.regions
    assert (anchored["r1"].slots, anchored["r2"].slots) == (2, 4)
    assert not psutil.pid_exists(status.workers[0].pid)
    await fleet.assert_nobody_signed_twice()


async def samples(fleet):
    families = text_string_to_metric_families((await fleet.http("op1", "GET", "/metrics"))[1])
    found = [one for family in families for one in family.samples]
    assert len({(one.name, str(one.labels)) for one in found}) == len(found)
    return {(s.name, s.labels.get("chain", s.labels.get("worker"))): s.value for s in found}


async def test_a_token_has_one_allowance_for_all_workers_and_loses_its_sockets_with_it(found):
    fleet = found(operators=1)
    fleet.configure("op1", workers=Workers(count=2), limits=Limits(requests_per_s=20))
    certificates.turn_on_tls(fleet.node("op1"))
    fleet.start("op1")
    await fleet.ready()
    client = fleet.odu("op1")

    async def report(region):
        try:
            return (await client.report(region, [UserCsi("nobody", cqi=1)], slot=1)).user
        except ApiError as error:
            return error.code

    await asyncio.gather(client.connect("r1"), client.connect("r2"))
    codes = await asyncio.gather(*(report(region) for region in ["r1", "r2"] * 20))
    assert set(codes) == {"unknown", "rate-limited"}

    fleet.node("op1").tokens.rotate("admin", grace_s=0)

    async def is_refused():
        return await report("r1") == "unauthorized"

    with suppress(UnreachableError):  # If a report is under way as the socket closes.
        await until(is_refused, every_s=0.1)


@pytest.mark.slow
async def test_no_new_node_gets_the_folder_while_a_worker_of_the_old_one_lives(found):
    fleet = found(operators=2)
    fleet.configure("op1", workers=Workers(count=2))
    fleet.start("op1")
    await fleet.run("op2")
    await fleet.ready()
    await serve(fleet, 2, "r1", BOTH)
    orphan = psutil.Process((await fleet.status("op1")).workers[0].pid)
    orphan.suspend()
    try:
        fleet.kill("op1")
        fleet.configure("op1", workers=Workers())
        assert await fleet.start("op1").wait() == 2
        assert "in use by another process" in fleet.last_words("op1")
    finally:
        orphan.resume()
    await until(lambda: not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE)

    # Off, then on again with another split. Each start goes on from the same promises.
    for workers in (Workers(), Workers(count=1)):
        fleet.configure("op1", workers=workers)
        fleet.start("op1")
        await fleet.ready()
        assert len(await serve(fleet, 2, "r1", BOTH)) == 4
        await fleet.stop("op1")
        assert promises_in(fleet.node("op1").path, "r1").silent_through == 0
    await fleet.assert_nobody_signed_twice()


@pytest.mark.slow
async def test_a_frozen_worker_is_killed_before_another_starts(found):
    fleet = found(operators=1)
    fleet.configure("op1", workers=Workers(count=2))
    fleet.start("op1")
    await fleet.ready()
    frozen = psutil.Process((await fleet.status("op1")).workers[0].pid)
    frozen.suspend()
    try:
        assert (await fleet.status("op1")).unavailable == {"r1": "worker 1 does not answer"}
        assert (await samples(fleet))["bcpfs_ready", "r1"] == 0
        await serve(fleet, 1, "r2", ["op1"])
        await fleet.status("op1", lambda now: now.workers[0].pid not in (None, frozen.pid))
        assert not frozen.is_running()
    finally:
        if frozen.is_running():
            frozen.kill()
    await fleet.ready()
    assert len(await serve(fleet, 1, "r1", ["op1"])) == 1


@pytest.mark.slow
async def test_votes_reach_workers_a_new_member_a_new_key_a_new_region_and_a_policy(found):
    storage = Storage(snapshot_blocks=2, keep_blocks=2, archive="archive")
    fleet = found(operators=2, storage=storage)
    fleet.configure("op1", workers=Workers(count=2))
    fleet.start("op1")
    await fleet.run("op2")
    await fleet.ready()

    await enact(fleet, calls.AdmitOperator(newcomer(fleet, "op3"), {"r1": 10**6}), BOTH)
    fleet.configure("op3", workers=Workers(count=1))
    fleet.start("op3")
    everyone = [*BOTH, "op3"]
    await until(lambda: list(fleet.nodes["op2"].chains["r1"].state.validators.keys) == everyone)
    await fleet.ready()
    assert len(await serve(fleet, 1, "r1", everyone)) == 3

    proposal = await fleet.odu("op1").governance.rotate_key()
    await enact(fleet, proposal.motion, ["op2"])
    r2 = fleet.nodes["op2"].chains["r2"]
    await until(lambda: r2.state.validators.keys["op1"] == proposal.motion.key)
    # Links made under the old key are cut once every chain has retired it, and are made anew.
    await until(lambda: fleet.nodes["op2"].routes.members["op1"].keys == {proposal.motion.key})
    await fleet.ready()
    # Of two validators, both must sign.
    assert len(await serve(fleet, 8, "r2", BOTH)) == 16

    await enact(fleet, calls.AddRegion("east", tuple(Holding(k, 10**6) for k in BOTH)), BOTH)
    await fleet.status("op1", lambda now: "east" in [chain.name for chain in now.chains])
    await fleet.ready()
    assert (await fleet.odu("op1").accounting.move("ue-1", "east")).regions == ["east"]
    await fleet.wait_level(everyone)
    assert {grant.user for grant in await serve(fleet, 1, "east", BOTH)} == {"ue-1"}

    policy = "/A1-P/v2/policytypes/{}/policies/p1"
    (kind,) = json.loads((await fleet.http("op1", "GET", "/A1-P/v2/policytypes"))[1])
    for name in BOTH:
        body = {"minimumRates": [{"ueId": "ue-5", "rateBps": 10**9}]}
        assert (await fleet.http(name, "PUT", policy.format(kind), json=body))[0] < 300
    config = lambda: fleet.nodes["op2"].global_chain.state.config  # noqa: E731
    await until(lambda: "p1" in config().policies and len(config().policies["p1"].in_force) == 3)
    await fleet.wait_level(everyone)
    status = json.loads((await fleet.http("op1", "GET", f"{policy.format(kind)}/status"))[1])
    assert [(one["ueId"], one["regionId"]) for one in status["unmetMinimums"]] == [("ue-5", "r2")]

    await fleet.odu("op1").accounting.settle("r2")
    await serve(fleet, 6, "r2", BOTH)
    await until(lambda: any(fleet.node("op1").archive().glob("r2/*.msgpack")))
    assert regions_in(fleet.node("op1").path) == ["r1", "r2"]
    await fleet.assert_nobody_signed_twice()


@pytest.mark.slow
async def test_a_worker_takes_its_evidence_to_the_global_chain(found):
    fleet = found(operators=2)
    await fleet.run(*BOTH)
    await fleet.ready()
    await serve(fleet, 1, "r1")
    tip, (key,) = fleet.nodes["op1"].chains["r1"].tip, fleet.nodes["op2"].keyring
    chain_id, result = tip.lineage.chain_id, tip.certificate.result
    signed = [
        SignedResult(one, key.sign(chain_id, RESULT, encode(one)))
        for one in (result, replace(result, state_hash=bytes(32)))
    ]
    await fleet.halt("op1")
    with closing(Store(fleet.node("op1").data, "r1", chain_id)) as store:
        store.keep_evidence([DoubleSigning("op2", *signed)])
        store.sync()
    fleet.configure("op1", workers=Workers(count=1))
    fleet.start("op1")
    await until(lambda: all(chain.state.barred for chain in fleet.nodes["op2"].chains.values()))
    (finding,) = (await fleet.odu("op1").governance.evidence()).evidence
    assert (finding.offender, finding.chain, finding.reporter) == ("op2", "r1", "op1")
