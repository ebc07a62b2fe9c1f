"""Operators, keys and regions changing on a running cluster."""

import shutil

import pytest

from bcpfs import ApiError
from bcpfs_contracts.common.genesis import Holding
from bcpfs_contracts.global_chain import calls
from tests.node.serving import enact, newcomer, serve
from tests.waiting import until


async def seated(cluster, names):
    def is_seated():
        chains = [chain for name in names for chain in cluster.nodes[name].chains.values()]
        return all(
            list(chain.state.validators.keys) == names and chain.replica.leader in names
            for chain in chains
        )

    await until(is_seated)


async def test_an_operator_joins_another_leaves_and_a_third_changes_its_key(host):
    cluster = await host()
    await serve(cluster, 2)
    await enact(cluster, calls.AdmitOperator(newcomer(cluster, "op5"), {"r1": 2 * 10**6}))
    # No quorum waits for an operator that has not shown up.
    assert {grant.proof.certificate.result.era for grant in await serve(cluster, 1)} == {0}

    await cluster.run("op5")
    await seated(cluster, ["op1", "op2", "op3", "op4", "op5"])
    await cluster.odu("op5").register("r1", ["new"])
    await cluster.wait_level()
    grants = await serve(cluster, 1, snr_db={"new": 20})
    assert {(grant.user, grant.proof.certificate.result.era) for grant in grants} == {("new", 1)}

    await enact(cluster, calls.RemoveOperator("op1"), ["op2", "op3", "op4", "op5"])
    staying = ["op2", "op3", "op4", "op5"]
    await seated(cluster, staying)
    await until(lambda: "op1" not in cluster.nodes["op2"].mesh.peers)
    await cluster.halt("op1")

    proposal = await cluster.odu("op2").governance.rotate_key()
    assert await cluster.odu("op2").governance.rotate_key() == proposal
    await enact(cluster, proposal.motion, ["op3", "op4"])
    await until(
        lambda: all(n.chains["r1"].state.validators.era == 3 for n in cluster.nodes.values())
    )
    await cluster.halt("op2")
    await cluster.run("op2")
    await cluster.halt("op3")  # so that nothing is certified without the new key
    await cluster.wait_ready(list(cluster.nodes))
    grants = await serve(cluster, 1)
    assert {one.signer for one in grants[0].proof.certificate.signatures} == {"op2", "op4", "op5"}

    accounting = cluster.odu("op5").accounting
    books = await accounting.settle("r1")
    assert {one.name: one.earned for one in books.operators}["op5"] == 2000
    line = [line async for line in accounting.statement(operator="op5")][-1]
    assert len((await accounting.proof(line.line)).region_transitions) == 3


async def test_a_region_is_added_by_vote_and_a_client_follows_it_from_genesis(host):
    cluster = await host(operators=2)
    both = ["op1", "op2"]
    await enact(cluster, calls.AddRegion("east", (Holding("op1", 10**6),)), both)
    await enact(cluster, calls.AssignSpectrum("east", "op2", 10**6), both)
    await until(lambda: "east" in cluster.nodes["op2"].chains)
    await seated(cluster, both)

    accounting = cluster.odu("op1").accounting
    await accounting.top_up("ue-1", 5000)
    assert (await accounting.move("ue-1", "east")).regions == ["east"]
    await cluster.wait_level()
    assert "ue-1" not in [user.name for user in await cluster.odu("op1").users("r1")]
    with pytest.raises(ApiError, match="ue-1 is registered in east"):
        await cluster.odu("op2").register("r1", ["ue-1"])
    assert {grant.user for grant in await serve(cluster, 2, "east")} == {"ue-1"}
    await accounting.settle("east")
    assert (await accounting.accounts(user="ue-1"))[0].balance == 3000
    line = await anext(accounting.statement(region="east"))
    assert (await accounting.proof(line.line)).origin is not None


async def test_a_wiped_node_signs_nothing_on_an_added_region_before_it_has_asked_its_peers(host):
    cluster = await host(operators=2)
    both = ["op1", "op2"]
    await enact(cluster, calls.AddRegion("east", tuple(Holding(name, 1) for name in both)), both)
    await cluster.wait_level()
    await seated(cluster, both)
    await cluster.halt("op2")
    shutil.rmtree(cluster.node("op2").data)

    east = cluster.nodes["op1"].chains["east"]
    east.receive = lambda sender, message: None
    await cluster.run("op2")
    wiped = cluster.nodes["op2"]
    await until(lambda: "east" in wiped.chains and wiped.global_chain.replica.is_signing)
    assert not wiped.chains["east"].replica.is_signing
    del east.receive
    await until(lambda: wiped.chains["east"].replica.is_signing)
