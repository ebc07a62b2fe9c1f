"""Joining a network from a certified snapshot."""

import asyncio
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from bcpfs import Client
from bcpfs.audit import audit
from bcpfs.deploy import ceremony, snapshots
from bcpfs_contracts.common.genesis import Holding
from bcpfs_contracts.global_chain import calls
from bcpfs_ledger.encoding import decode, encode
from tests.node.serving import enact, newcomer, serve
from tests.waiting import until


async def seated(cluster, names):
    def holds():
        chains = [chain for name in names for chain in cluster.nodes[name].chains.values()]
        return len(chains) == 3 * len(names) and all(
            list(chain.state.validators.keys) == names and chain.replica.leader in names
            for chain in chains
        )

    await until(holds)


async def test_an_operator_joins_when_no_founder_is_left(host, bcpfs):
    cluster, spectrum = await host(operators=1), {"r1": 10**6, "east": 10**6}
    await enact(cluster, calls.AddRegion("east", (Holding("op1", 10**6),)), ["op1"])
    await enact(cluster, calls.AdmitOperator(newcomer(cluster, "op2"), spectrum), ["op1"])
    await cluster.run("op2")
    await seated(cluster, ["op1", "op2"])
    await enact(cluster, calls.RemoveOperator("op1"), ["op1", "op2"])
    await seated(cluster, ["op2"])
    await until(lambda: not cluster.nodes["op2"].mesh.peers)
    await cluster.halt("op1")
    await cluster.odu("op2").register("east", ["old"])
    await serve(cluster, 5, "east")
    saved = bcpfs("snapshot", "save", cluster.node("op2").path, "state", "--json")
    assert saved["operators"] == ["op2"]

    folder, genesis = cluster.folder / "op3", cluster.folder / "genesis.json"
    record = ceremony.make_key(folder, "op3", f"127.0.0.1:{cluster.ports.take()}")
    api = f"--api-listen=127.0.0.1:{cluster.ports.take()}"
    assert saved["state_hash"] in bcpfs("join", folder, genesis, api, "--snapshot=state")
    await cluster.run("op3")
    await enact(cluster, calls.AdmitOperator(record, spectrum), ["op2"])
    await seated(cluster, ["op2", "op3"])
    assert cluster.nodes["op3"].chains["east"].store.first_height() == saved["heights"]["east"] + 1
    async with Client(cluster.genesis, cluster.endpoint("op3")) as alone:
        cluster._clients["op3"] = alone
        assert {grant.user for grant in await serve(cluster, 1, "east")} == {"old"}
    assert (await asyncio.to_thread(audit, [folder])).ok
    bcpfs("snapshot", "save", folder, "again")

    await cluster.halt("op3")
    assert bcpfs("snapshot", "load", folder, "state", "--json")["loaded"] == []
    shutil.rmtree(folder / "data")
    assert "global" in bcpfs("snapshot", "load", folder, "again", "--json")["loaded"]
    await cluster.run("op3")
    await cluster.wait_ready(["op2", "op3"])


@pytest.fixture
async def saved(host, bcpfs):
    cluster = await host(operators=1)
    await serve(cluster, 2)
    await cluster.odu("op1").accounting.settle("r1")
    bcpfs("snapshot", "save", cluster.node("op1").path, "state")
    bcpfs("keygen", "new", "--name=new", "--address=127.0.0.1:1")
    return cluster.folder / "genesis.json"


def test_a_snapshot_that_is_not_certified_makes_no_node(saved, bcpfs):
    good = Path("state").read_bytes()
    bundle = decode(good, snapshots.Bundle)
    edge, top = bundle.snapshots["r1"], bundle.snapshots["global"]
    unsigned = replace(top, certificate=replace(top.certificate, signatures=()))
    for content, status, cause in [
        (b"", 2, "not from 'bcpfs snapshot save'"),
        (good[:-9], 2, "not from 'bcpfs snapshot save'"),
        (encode(replace(bundle, format=2)), 2, "format version 2"),
        (encode(replace(bundle, network_id=bytes(32))), 2, "another network"),
        (encode(replace(bundle, snapshots={"global": unsigned})), 1, "not certified"),
        (encode(replace(bundle, snapshots={"global": edge})), 1, "not certified"),
        (encode(replace(bundle, snapshots={"r1": replace(edge, state=top.state)})), 1, "no state"),
        (encode(replace(bundle, snapshots={"r2": edge})), 1, "no region 'r2'"),
    ]:
        Path("bad").write_bytes(content)
        ended, _, errors = bcpfs._run(["join", "new", saved, "--snapshot=bad"])
        assert (ended, cause in errors, errors.count("\n")) == (status, True, 1), errors
        assert not Path("new/node.toml").exists()
