"""The audit follows what votes change on a live network: its regions, members and keys."""

import asyncio

import pytest

from bcpfs.audit import audit
from bcpfs_contracts.common.genesis import Holding
from bcpfs_contracts.global_chain import calls
from bcpfs_node.folder.config import Storage
from bcpfs_node.links import roster
from tests.node.serving import enact, newcomer, serve
from tests.waiting import until


@pytest.mark.slow
async def test_a_new_region_a_newcomer_and_a_new_key_all_pass(host):
    cluster = await host(operators=2, storage=Storage(snapshot_blocks=3))
    founders = cluster.names
    await serve(cluster, 4)
    await enact(cluster, calls.AddRegion("east", (Holding("op1", 10**6),)), founders)
    await enact(cluster, calls.AdmitOperator(newcomer(cluster, "op3"), {"r1": 10**6}), founders)
    await cluster.run("op3")

    def has_reached(era):
        chains = (node.chains.get("r1") for node in cluster.nodes.values())
        return all(chain and chain.state.validators.era == era for chain in chains)

    await until(lambda: has_reached(1))
    await cluster.wait_ready()
    rotation = await cluster.odu("op2").governance.rotate_key()
    await enact(cluster, rotation.motion, ["op1"])

    def has_retired_the_key(node):
        hosted = (chain.state.validators for chain in node.chains.values())
        return len(roster.members(node.global_chain.state, hosted, {})["op2"].keys) == 1

    # op2's links reconnect at that moment, and a slot does not wait for a link that is down.
    await until(lambda: has_reached(2) and all(map(has_retired_the_key, cluster.nodes.values())))
    await cluster.wait_ready()
    await cluster.odu("op1").register("east", ["eastern"])
    await serve(cluster, 4)

    report = await asyncio.to_thread(audit, [cluster.folder])
    assert report.troubles == []
    replayed = {(one.operator, one.chain) for one in report.chains if one.replayed}
    assert {("op1", "east"), ("op3", "r1"), ("op3", "global")} <= replayed
