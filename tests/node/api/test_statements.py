"""Statements, their proofs, and the events behind them."""

import asyncio
import csv
from datetime import UTC, datetime, timedelta

import aiohttp
import msgspec
import pytest
from jsonschema import Draft202012Validator
from msgspec.structs import replace

from bcpfs import ApiError, AssignSpectrum, Rules, VerificationError
from bcpfs_contracts.common.events import Served, Unpaid, Usage
from bcpfs_contracts.proofs import verify_line
from bcpfs_node.api import openapi
from bcpfs_node.api.answering import all_routes
from bcpfs_node.api.routes import events, statements
from bcpfs_node.folder.config import Storage
from tests.node.serving import enact, serve
from tests.waiting import until

SHORT_EPOCHS = Rules(deadline_ms=10_000, epoch_slots=4)


async def listed(items):
    return [item async for item in items]


async def test_a_statement_selects_by_operator_user_and_period_as_json_or_csv(host, monkeypatch):
    monkeypatch.setattr(statements, "_LINES_PER_PAGE", 3)
    cluster = await host(operators=2, rules=SHORT_EPOCHS)
    grants, accounting = await serve(cluster, 10), cluster.odu("op1").accounting
    await accounting.settle("r1")

    async def select(**wanted):
        return await listed(accounting.statement(**wanted))

    lines, soon = await select(), datetime.now(UTC) + timedelta(hours=1)
    assert sum(line.cost for line in lines) == 500 * len(grants)
    assert {(line.granted_bps, line.delivered_bps) for line in lines} == {(10**6, 10**6)}
    mine = await select(user="ue-3")
    assert sum(line.slots for line in mine) == sum(grant.user == "ue-3" for grant in grants) > 0
    assert await select(operator="op2") == [x for x in lines if "op2" in (x.operator, x.home)]
    assert {line.epoch for line in await select(from_epoch=2, to_epoch=2)} == {2}
    assert (await select(until=soon), await select(since=soon)) == (lines, [])
    with pytest.raises(ApiError, match="unknown operator 'op9'"):
        await select(operator="op9")

    endpoint = cluster.endpoint("op1")
    headers = {"Authorization": f"Bearer {cluster.node('op1').token('read')}"}
    async with aiohttp.request("GET", f"{endpoint.url}/v1/statement.csv", headers=headers) as got:
        rows = list(csv.DictReader((await got.text()).splitlines()))
    assert [(row["line"], int(row["cost"])) for row in rows] == [(x.line, x.cost) for x in lines]


async def test_every_line_is_proved_and_no_altered_proof_passes(host):
    cluster = await host(operators=2, users=1, rules=SHORT_EPOCHS)
    grants, accounting = await serve(cluster, 9), cluster.odu("op1").accounting
    await accounting.settle("r1")
    lines = await listed(accounting.statement())
    proofs = [await accounting.proof(line.line) for line in lines]
    proved = [verify_line(cluster.genesis, proof) for proof in proofs]
    assert [sum(slot.cost for slot in one.slots) for one in proved] == [x.cost for x in lines]
    assert sorted((one.payment.operator, s.slot) for one in proved for s in one.slots) == sorted(
        (grant.operator, grant.slot) for grant in grants
    )

    proof, other = next(proof for proof in proofs if len(proof.slots) == 2), proofs[-1]
    first, second = proof.slots
    cheaper = proof.payment.event.replace(b"\xa4cost\xcd\x03\xe8", b"\xa4cost\xcd\x01\xf4")
    for change, cause in [
        ({"payment": replace(proof.payment, event=cheaper)}, "not in the certified block"),
        ({"payment": other.payment}, "another line"),
        ({"slots": (first,)}, "do not add up"),
        ({"slots": (first, first)}, "counted twice"),
        ({"slots": (first, replace(second, grant=first.grant))}, "another grant"),
        ({"slots": (first, replace(second, grant=second.delivery))}, "not a Scheduled"),
        ({"epoch": other.epoch}, "not in epoch"),
    ]:
        with pytest.raises(VerificationError, match=cause):
            verify_line(cluster.genesis, replace(proof, **change))
    with pytest.raises(VerificationError, match="bad signature"):
        verify_line(replace(cluster.genesis, salt=b"another"), proof)
    with pytest.raises(ApiError, match="no line '1L0'"):
        await accounting.proof("1L0")


async def test_only_settled_blocks_are_pruned_and_a_statement_says_so(host):
    storage = Storage(snapshot_blocks=5, keep_blocks=5)
    cluster = await host(operators=1, rules=Rules(epoch_slots=1000), storage=storage)
    store, client = cluster.nodes["op1"].chains["r1"].store, cluster.odu("op1")
    await serve(cluster, 70)
    assert store.first_height() == 1
    await client.accounting.settle("r1")
    while store.first_height() == 1:
        await serve(cluster, 20)

    line = await anext(client.accounting.statement())
    assert line.blocks == "pruned"
    with pytest.raises(ApiError, match="pruned block 1 of r1"):
        await client.accounting.proof(line.line)
    proof = await client.accounting.proof(line.line, settlement_only=True)
    assert verify_line(cluster.genesis, proof).payment.cost == line.cost
    with pytest.raises(ApiError, match="no longer holds block 1"):
        await listed(client.events.query("r1", from_height=1))
    assert (await anext(client.events.query("r1"))).height == store.first_height()


async def test_the_papers_events_are_queried_and_streamed_from_a_height(host, monkeypatch):
    monkeypatch.setattr(events, "_BLOCKS_PER_PAGE", 2)
    cluster = await host(operators=1, users=0)
    client = cluster.odu("op1")
    await client.register("r1", ["a", "b"])
    grants = await serve(cluster, 5)
    await client.accounting.settle("r1")

    async def query(chain, *kinds, **options):
        return await listed(client.events.query(chain, *kinds, **options))

    assert [e.fields["id"] for e in await query("r1", "RegistrationSuccess", user="b")] == [2]
    both = await query("r1", "ReportSubmitted", "Scheduled", from_height=grants[3].height)
    assert [(e.kind, e.fields["slot"]) for e in both] == [
        (kind, slot) for slot in (4, 5) for kind in ("ReportSubmitted", "Scheduled")
    ]
    payments = await query("global", "PaymentProcessed")
    assert sum(event.fields["cost"] for event in payments) == 2500
    with pytest.raises(ApiError, match="r1 has no event 'PaymentProcessed'"):
        await query("r1", "PaymentProcessed")

    seen = []

    async def follow():
        async for event in client.events.follow("r1", "Scheduled", from_height=grants[3].height):
            seen.append(event.fields["slot"])

    following = asyncio.create_task(follow())
    await serve(cluster, 2)
    await until(lambda: len(seen) >= 4)
    following.cancel()
    assert seen == [4, 5, 6, 7]


async def test_a_voted_bandwidth_is_certified_and_every_event_fits_its_schema(host):
    cluster = await host(operators=2, users=1)
    client = cluster.odu("op1")
    await enact(cluster, AssignSpectrum("r1", "op2", 5_000_000), ["op1", "op2"])
    edge = cluster.nodes["op1"].chains["r1"]
    await until(lambda: edge.state.config.offers["op2"].bandwidth_hz == 5_000_000)
    *_, sent = await listed(client.events.query("global", "Directive"))
    *_, applied = await listed(client.events.query("r1", "DirectiveApplied"))
    assert sent.fields["terms"]["offers"]["op2"]["bandwidth_hz"] == 5_000_000
    assert applied.fields["number"] == sent.fields["number"]

    await serve(cluster, 2)
    await client.accounting.settle("r1")
    found = [one for chain in ("r1", "global") for one in await listed(client.events.query(chain))]
    instant = (
        Served(1, "op1", 1, 10, 10**6, (Usage("a", "op1", 5, 9, 9),)),
        Unpaid(1, "op1", "unopened"),
    )
    components = openapi.document(all_routes())["components"]
    for event in (*({"event": one.kind, **one.fields} for one in found), *instant):
        as_json = msgspec.json.decode(msgspec.json.encode(event))
        schema = {"$ref": f"#/components/schemas/{as_json['event']}", "components": components}
        Draft202012Validator(schema).validate(as_json)
