"""Getting epochs and evidence to the global chain, whoever crashes or drags its feet."""

import asyncio

import pytest
from msgspec.structs import replace

from bcpfs import Rules
from bcpfs_contracts.global_chain.calls import LiftBar
from bcpfs_ledger.certificates import RESULT
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.evidence import DoubleSigning, SignedResult
from tests.node.serving import anchored_slots, cut_global_chain, enact, serve
from tests.waiting import until

SHORT_EPOCHS = Rules(deadline_ms=10_000, epoch_slots=3)


async def anchorings(cluster, name):
    events = cluster.odu(name).events.query("global", "EpochAnchored")
    return [(event.fields["epoch"], event.fields["relay"]) async for event in events]


async def test_epochs_are_anchored_once_past_an_idle_relay_a_stall_and_a_crash(host):
    cluster = await host(rules=SHORT_EPOCHS)
    first = cluster.nodes["op1"].global_chain.replica.leader
    await cluster.nodes[first].relays["r1"].stop()
    grants = await serve(cluster, 3)
    await until(lambda: all(anchored_slots(node) == 3 for node in cluster.nodes.values()))
    assert (await anchorings(cluster, first))[0][1] != first

    mend = cut_global_chain(cluster)
    grants += await serve(cluster, 7)
    assert {anchored_slots(node) for node in cluster.nodes.values()} == {3}
    mend()
    await cluster.halt(first)
    survivor = next(iter(cluster.nodes))
    await until(lambda: anchored_slots(cluster.nodes[survivor]) == 9)
    books = await cluster.odu(survivor).accounting.settle("r1")
    assert (books.anchored_slots, books.charged, books.earned) == (10, 20_000, 500 * len(grants))
    epochs = [epoch for epoch, _ in await anchorings(cluster, survivor)]
    assert epochs == list(range(1, len(epochs) + 1))
    assert cluster.nodes[survivor].chains["r1"].maintenance.settled_height >= 10


async def test_a_clean_stop_settles_the_last_partial_epoch(host):
    cluster = await host()
    await serve(cluster, 2)
    assert anchored_slots(cluster.nodes["op1"]) == 0
    await asyncio.gather(*(node.hand_over() for node in cluster.nodes.values()))
    for name in cluster.names:
        await cluster.halt(name)
    await cluster.run("op1")
    books = await cluster.odu("op1").accounting.settlement()
    assert (books.anchored_slots, books.earned) == (2, 4000)


async def test_evidence_found_on_one_chain_bars_a_leader_on_all_until_a_vote(host):
    cluster = await host(regions=2)
    await serve(cluster, 1)
    offender = cluster.nodes["op1"].chains["r2"].replica.leader
    honest = [name for name in cluster.names if name != offender]
    edge, (key,) = cluster.nodes[honest[0]].chains["r1"], cluster.nodes[offender].keyring
    result = edge.tip.certificate.result
    signed = [
        SignedResult(one, key.sign(edge.tip.lineage.chain_id, RESULT, encode(one)))
        for one in (result, replace(result, state_hash=bytes(32)))
    ]
    edge.evidence.append(DoubleSigning(offender, *signed))
    chains = [chain for name in honest for chain in cluster.nodes[name].chains.values()]
    await until(lambda: all(c.state.barred and c.replica.leader in honest for c in chains))

    found = await cluster.odu(honest[1]).governance.evidence()
    assert found.barred == [offender]
    assert [(one.kind, one.chain, one.reporter) for one in found.evidence] == [
        ("double-signing", "r1", honest[0])
    ]
    await enact(cluster, LiftBar(offender), honest)
    await until(lambda: not any(chain.state.barred for chain in chains))
    assert not edge.evidence


@pytest.mark.slow
@pytest.mark.timeout(300)
async def test_grants_go_on_while_the_global_chain_stalls_for_a_minute(host):
    cluster = await host(rules=Rules(deadline_ms=10_000, epoch_slots=20))
    mend, clock = cut_global_chain(cluster), asyncio.get_running_loop().time
    ends_s, grants = clock() + 60, []
    while clock() < ends_s:
        grants += await serve(cluster, 20)
        await asyncio.sleep(0.5)
    assert all(grant.user for grant in grants)
    assert {anchored_slots(node) for node in cluster.nodes.values()} == {0}
    mend()
    slots = len(grants) // 4
    await until(lambda: anchored_slots(cluster.nodes["op1"]) >= slots - 20)
    books = await cluster.odu("op1").accounting.settle("r1")
    assert (books.anchored_slots, books.charged, books.earned) == (slots, *[500 * len(grants)] * 2)


async def test_regions_whose_epochs_end_together_are_settled_one_after_another(host):
    cluster = await host(operators=1, regions=3, rules=Rules(slot_ms=1000, epoch_slots=2))
    await asyncio.gather(*(serve(cluster, 2, region) for region in ("r3", "r2", "r1")))
    await until(lambda: anchored_slots(cluster.nodes["op1"]) == 6)
    events = [one async for one in cluster.odu("op1").events.query("global", "EpochAnchored")]
    assert [event.fields["region"] for event in events] == ["r1", "r2", "r3"]
