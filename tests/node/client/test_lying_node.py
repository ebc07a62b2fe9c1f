"""A client believes nothing of its own node that a quorum has not certified for it."""

import asyncio

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from bcpfs import UserCsi, VerificationError, pack_csi
from bcpfs_contracts.common.transactions import Report
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.certificates import Certificate, EventProof
from bcpfs_ledger.encoding import decode, encode
from bcpfs_ledger.machine import execute
from bcpfs_node.api.routes import reports
from bcpfs_node.client import client as client_module
from bcpfs_node.client.report_proof import check_origin
from bcpfs_node.schema.core import Grant, ReportProof, ReportRequest
from bcpfs_node.schema.csi import report_of
from tests.contracts.edge_chain.pool import Pool

CSI = [UserCsi("ue-1", snr_db=-10.3), UserCsi("ue-2", snr_db=-5)]


async def test_an_old_grant_for_the_same_csi_is_refused_even_by_a_new_client(host, monkeypatch):
    cluster, honest, replies = await host(operators=1), reports._reply, []

    async def replay(service, request):
        replies.append(await honest(service, request))
        return replace(replies[0], id=request.id)

    monkeypatch.setattr(reports, "_reply", replay)
    assert (await cluster.odu("op1").report("r1", CSI)).slot == 1
    async with cluster.client("op1") as fresh:
        for client in (cluster.odu("op1"), fresh):
            with pytest.raises(VerificationError, match="does not hold the report"):
                await client.report("r1", CSI)


@pytest.mark.parametrize("csi", [CSI, pack_csi([1, 2], [100_000, 300_000])])
async def test_a_grant_for_altered_csi_is_refused(host, monkeypatch, csi):
    cluster = await host(operators=1)

    def altered(request, user_ids):
        return replace(report_of(request, user_ids), values=np.array([9, 1], "<i8").tobytes())

    monkeypatch.setattr(reports, "report_of", altered)
    with pytest.raises(VerificationError, match="does not hold the report"):
        await cluster.odu("op1").report("r1", csi, slot=1)


async def test_a_node_that_swaps_users_ids_is_refused(host, monkeypatch):
    cluster = await host(operators=1)
    monkeypatch.setattr(reports, "ids_of", lambda request, registry: (2, 1))
    with pytest.raises(VerificationError, match="another user's id"):
        await cluster.odu("op1").report("r1", CSI)


def test_a_block_that_holds_the_report_but_took_another_is_refused():
    pool, request = Pool(2), ReportRequest(None, pack_csi([1, 2], [5, 900_000]), 1)
    true = encode(report_of(request, ()))
    forged = encode(replace(decode(true, Report), values=np.array([10**6, 5], "<i8").tobytes()))

    def check(bodies, hide=lambda events: events):
        inputs = [Transaction(name, true, bytes(64)) for name in ("op2", "op3", "op4")]
        inputs += [Transaction("op1", body, bytes(64)) for body in bodies]
        done = execute(EDGE_MACHINE, pool.state, block := Block(1, bytes(32), tuple(inputs)))
        index = len(inputs)
        proof = EventProof.of(done.encoded_events, index, Certificate(done.result, ()))
        before = tuple(hide(done.encoded_events[:index]))
        origin = ReportProof(block.header, tuple(one.id for one in inputs), bytes(64), before)
        check_origin(pool.genesis, request, Grant.of("r1", done.events[index], proof), origin)

    check([true, forged])
    with pytest.raises(VerificationError, match="refused the report"):
        check([forged, true])
    for hide in (lambda events: events[:-1], lambda events: [*events[:-1], events[0]]):
        with pytest.raises(VerificationError, match="not the certified ones"):
            check([forged, true], hide)


async def test_a_stream_gives_nothing_old_repeated_or_foreign(host, monkeypatch):
    cluster, grants = await host(), {}
    for slot in (1, 2):
        for grant in await asyncio.gather(
            *(cluster.odu(name).report("r1", CSI, slot=slot) for name in cluster.names)
        ):
            grants[grant.operator, slot] = grant

    async def taken(sent, client=None, **query):
        async def follow(*_):
            for key in sent:
                yield msgspec.json.encode(grants[key])

        monkeypatch.setattr(client_module, "follow", follow)
        stream = (client or cluster.odu("op1")).grants("r1", **query)
        return [(grant.operator, grant.slot) async for grant in stream]

    assert await taken(grants, from_height=1) == list(grants)
    for sent, query, cause in (
        ([("op1", 2), ("op1", 1)], {}, "went back"),
        ([("op1", 1)], {"from_height": grants["op1", 2].height}, "went back"),
        ([("op1", 1), ("op2", 1), ("op1", 1)], {}, "repeated"),
        ([("op1", 1), ("op1", 1)], {}, "repeated"),
        ([("op2", 1)], {"operator": "op1"}, "is for op2"),
    ):
        with pytest.raises(VerificationError, match=cause):
            await taken(sent, **{"from_height": 1, **query})
    assert await taken(grants) == []
    async with cluster.client("op1") as fresh:
        assert await taken(grants, fresh) == []
