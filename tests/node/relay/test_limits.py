"""The global chain's limits, on running nodes."""

import asyncio
from contextlib import suppress

import pytest

from bcpfs import ApiError, Policy, RemoveOperator, SetPolicy, Weight
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.genesis import MAX_AMOUNT
from bcpfs_contracts.global_chain.calls import SetPrice, TopUp
from bcpfs_contracts.global_chain.limits import MAX_FUNDED
from bcpfs_node.production.submitter import UnavailableError
from tests.node.serving import enact, serve
from tests.waiting import until


def backlog(node):
    sent = node.global_chain.state.books.regions["r1"].directives
    return sent - node.chains["r1"].state.config.directive


async def test_a_removal_reaches_the_region_through_a_flood_of_prices(host):
    cluster = await host()
    node, edge = cluster.nodes["op1"], cluster.nodes["op1"].chains["r1"]
    await serve(cluster, 3)

    async def flood():
        with suppress(RefusedError, UnavailableError):
            for price in range(12, 10**6):
                await cluster.nodes["op4"].global_chain.call(*[SetPrice(price)] * 32)

    flooding = asyncio.create_task(flood())
    await until(lambda: node.global_chain.state.config.operators["op4"].price > 20)
    await enact(cluster, RemoveOperator("op4"))
    assert backlog(node) <= 2
    await until(lambda: "op4" not in edge.state.validators.keys)
    flooding.cancel()


async def test_top_ups_are_stopped_long_before_a_sum_outgrows_msgpack(host):
    cluster = await host(operators=1)
    room = MAX_FUNDED // MAX_AMOUNT
    await cluster.nodes["op1"].global_chain.call(*[TopUp("ue-1", MAX_AMOUNT)] * room)
    with pytest.raises(ApiError, match="top-ups come to at most"):
        await cluster.odu("op1").accounting.top_up("ue-1", 1)


async def test_a_sum_that_an_older_chain_let_outgrow_msgpack_still_reaches_a_client(host):
    cluster = await host(operators=1)
    cluster.nodes["op1"].global_chain.state.books.funded["op1"] = 2**70
    assert (await cluster.odu("op1").accounting.settlement()).operators[0].funded == 2**70


async def test_a_proposer_cannot_wipe_the_votes_for_its_own_removal(host):
    cluster, removal = await host(), RemoveOperator("op4")
    dodger = cluster.odu("op4").governance

    async def dodge():
        id = (await dodger.propose(removal)).id
        await cluster.odu("op1").governance.vote(id)
        return await dodger.vote(id, approve=False)

    assert ((kept := await dodge()).status, kept.proposer) == ("open", "op1")
    await enact(cluster, removal, ("op2", "op3"))


async def test_a_node_signs_a_large_motion_once_and_never_one_that_would_be_refused(host):
    cluster = await host(operators=2)
    chain, governance = cluster.nodes["op1"].global_chain, cluster.odu("op1").governance
    weights = tuple(Weight(f"ue-{n}", "op1", 2000) for n in range(1024))
    with pytest.raises(ApiError, match="unknown region mars"):
        await governance.propose(SetPolicy("p", Policy("mars", weights=weights)))
    assert chain.height == 0
    for _ in range(2):
        assert (await governance.propose(SetPolicy("p", Policy(weights=weights)))).id == 1
    assert chain.store.block(2).size_bytes < 1000 < chain.store.block(1).size_bytes
