"""Inputs on their way into blocks, on whole nodes."""

import asyncio
import threading
from functools import partial

import pytest
from msgspec.structs import replace

from bcpfs import Rules
from bcpfs_contracts.common.events import RefusedError, ReportSubmitted
from bcpfs_contracts.common.transactions import Batch, CloseEpoch, ServiceReport
from bcpfs_contracts.global_chain.calls import SetPrice
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.certificates import RESULT
from bcpfs_ledger.encoding import decode, encode
from bcpfs_ledger.evidence import DoubleSigning, SignedResult
from bcpfs_node.production.packets import Packet, Submit
from tests.node.serving import cut_global_chain
from tests.node.test_pitfalls import STEADY, chain_of, leader_of, run_slots, terms_of
from tests.waiting import until

INSTANT = Rules(mode="instant", deadline_ms=10_000)


def send(cluster, name, *slots, **fields):
    submitter = chain_of(cluster, name).ordering.submitter
    return [submitter.report(ServiceReport(slot, **fields), 30_000) for slot in slots]


def record_slots(chain, operator):
    slots = []
    chain.observers.append(
        lambda certified: slots.extend(
            event.slot
            for event in certified.execution.events
            if isinstance(event, ReportSubmitted) and event.operator == operator
        )
    )
    return slots


def followers_of(cluster):
    return [name for name in cluster.nodes if name != leader_of(cluster)]


def drop_submits(node, is_dropped):
    honest = node.mesh.send

    def send_frame(peer, frame):
        message = decode(frame, Packet).message if frame else None
        if not (isinstance(message, Submit) and is_dropped(peer)):
            honest(peer, frame)

    node.mesh.send = send_frame


async def test_a_block_takes_the_waiting_service_reports_of_all_slots(host):
    cluster = await host(rules=INSTANT, consensus=STEADY)
    await asyncio.gather(*(one for name in cluster.nodes for one in send(cluster, name, 1)))
    assert {chain_of(cluster, name).height for name in cluster.nodes} == {1}
    waiting = [one for name in cluster.nodes for one in send(cluster, name, *range(2, 12))]
    await asyncio.gather(*waiting)
    assert chain_of(cluster, "op1").height <= 4


async def test_service_reports_keep_their_order_over_a_lost_frame_and_a_lost_leader(host):
    cluster = await host(rules=Rules(mode="instant"))
    leader, (name, *_) = leader_of(cluster), followers_of(cluster)
    seen, lost = record_slots(chain_of(cluster, name), name), [True]
    drop_submits(cluster.nodes[name], lambda peer: lost and lost.pop())
    await asyncio.gather(*send(cluster, name, 1, 2, 3))
    waiting = send(cluster, name, 4, 5)
    await cluster.halt(leader)
    await asyncio.gather(*waiting, *send(cluster, name, 6, 7))
    assert seen == [1, 2, 3, 4, 5, 6, 7]


async def test_a_refused_service_report_does_not_take_its_successors_along(host):
    cluster = await host(operators=1, rules=INSTANT)
    (bad,), good = send(cluster, "op1", 1, active=b"x"), send(cluster, "op1", 2, 3)
    with pytest.raises(RefusedError, match="malformed"):
        await bad
    await asyncio.gather(*good)
    assert chain_of(cluster, "op1").state.progress.last_slots == {"op1": 3}


async def test_an_input_that_cannot_reach_the_leader_gets_in_through_witnesses(host):
    cluster = await host(consensus=STEADY)
    leader, (name, *_), terms = leader_of(cluster), followers_of(cluster), terms_of(cluster)
    drop_submits(cluster.nodes[name], lambda peer: peer == leader)
    await chain_of(cluster, name).call(CloseEpoch())
    assert terms_of(cluster) == terms


@pytest.mark.parametrize("to_leader", [(2,), (2, 1), (1, 1)])
async def test_no_choice_of_nonces_leaves_the_witnesses_waiting(host, to_leader):
    cluster = await host(consensus=STEADY)
    leader, (name, *witnesses) = leader_of(cluster), followers_of(cluster)
    chain = chain_of(cluster, name)
    core = chain.replica.core

    def submit(peers, nonce, calls):
        body = encode(Batch(nonce, (encode(CloseEpoch()),) * calls))
        chain.post(peers, Submit(Transaction.signed(core.chain_id, name, core.key, body)))

    submit(witnesses, 1, 1)
    for calls, nonce in enumerate(to_leader, 2):
        submit([leader], nonce, calls)
    await until(lambda: all(chain_of(cluster, w).state.nonce_of(name) for w in witnesses))
    for witness in witnesses:
        assert chain_of(cluster, witness).replica.watchdog.complaint(float("inf")) is None


async def test_a_leader_whose_blocks_hold_spent_inputs_is_deposed(host):
    cluster = await host(consensus=STEADY)
    chain = chain_of(cluster, leader := leader_of(cluster))
    spent = (await chain.call(CloseEpoch())).execution.block.transactions
    chain.ordering.builder.take = lambda intake, now_ms: (list(spent), None)
    chain.wake()
    await until(lambda: chain.replica.leader not in (None, leader))


async def test_a_bulk_of_calls_goes_through_at_once(host):
    cluster = await host(operators=1)
    chain = cluster.nodes["op1"].global_chain
    await chain.call(*(SetPrice(price) for price in range(2000)))
    assert chain.height <= 40


async def test_evidence_that_has_not_reached_the_global_chain_survives_a_restart(host):
    cluster = await host(consensus=STEADY)
    await run_slots(cluster)
    offender, finder = followers_of(cluster)[:2]
    core, result = chain_of(cluster, offender).replica.core, chain_of(cluster, finder).tip
    results = (result.certificate.result, replace(result.certificate.result, state_hash=bytes(32)))
    signed = (SignedResult(r, core.key.sign(core.chain_id, RESULT, encode(r))) for r in results)
    cut_global_chain(cluster)
    chain_of(cluster, finder).replica.core.out.notices.append(DoubleSigning(offender, *signed))
    chain_of(cluster, finder).wake()
    await until(lambda: chain_of(cluster, finder).evidence)
    for name in cluster.names:
        await cluster.halt(name)
    await cluster.run(*cluster.names)
    await until(lambda: offender in cluster.nodes[finder].global_chain.state.barred)


@pytest.mark.parametrize("is_leader", [False, True])
async def test_every_operator_gets_its_grants_while_one_disk_of_four_stalls(host, is_leader):
    cluster = await host(consensus=STEADY)
    await run_slots(cluster, 2)
    name = leader_of(cluster) if is_leader else followers_of(cluster)[0]
    chain, freed, terms = chain_of(cluster, name), threading.Event(), terms_of(cluster)
    write, stored = chain.store.write, chain.store.last_height()
    chain.store.write = lambda commit: (freed.wait(30), write(commit))
    try:
        await run_slots(cluster, 5)
        assert chain.store.last_height() <= stored + 1
        assert chain.store.outcome(7).height == chain.height == 7
    finally:
        freed.set()
    await until(lambda: chain.store.last_height() == 7)
    assert terms_of(cluster) == terms


async def test_no_grant_comes_while_two_disks_of_four_stall(host):
    cluster = await host(consensus=STEADY)
    await run_slots(cluster, 2)
    freed, stalled = threading.Event(), []
    for name in followers_of(cluster)[:2]:
        store = chain_of(cluster, name).store
        store.write = partial(lambda write, commit: (freed.wait(30), write(commit)), store.write)
        stalled.append(chain_of(cluster, name).replica)
    slot = asyncio.create_task(run_slots(cluster))
    try:
        await until(lambda: all(one.tail or one.tip.height > 2 for one in stalled))
        await asyncio.wait([slot], timeout=0.2)
        assert {chain_of(cluster, name).height for name in cluster.nodes} == {2}
    finally:
        freed.set()
    await slot
