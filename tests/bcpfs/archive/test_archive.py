"""A node that prunes both chains into an archive, and all that is still read from it."""

import asyncio
import shutil
from pathlib import Path

import msgpack
import pytest
from msgspec.structs import replace

from bcpfs import Blueprint, Client, Rules
from bcpfs.audit import audit
from bcpfs.cluster.hosted import Hosted
from bcpfs_contracts.common.genesis import Holding
from bcpfs_contracts.global_chain import calls
from bcpfs_node.folder.config import Storage
from bcpfs_node.storage import archive, maintenance
from tests.node.serving import enact, serve
from tests.waiting import until

BOTH = ["op1", "op2"]
RULES = Rules(deadline_ms=10_000, epoch_slots=2)
PRUNING = Storage(snapshot_blocks=3, keep_blocks=4, keep_global_blocks=4, archive="archive")


async def live(folder):
    """op1 prunes and op2 keeps all. Returns op2's statement, and op1's books after a restart."""
    cluster = Hosted.create(folder, Blueprint(operators=2, users=1, rules=RULES))
    node = cluster.node("op1")
    node.write_config(replace(node.config(), storage=PRUNING))
    await cluster.run(*BOTH)
    try:
        await cluster.wait_ready()
        await enact(cluster, calls.AddRegion("east", tuple(Holding(n, 10**6) for n in BOTH)), BOTH)
        await until(lambda: all("east" in one.chains for one in cluster.nodes.values()))
        await cluster.odu("op1").register("east", ["far"])
        for _ in range(8):
            for region in ("east", "r1"):
                await cluster.wait_level()
                await serve(cluster, 3, region)
                await cluster.odu("op2").accounting.settle(region)
        await cluster.halt("op1")
        await cluster.run("op1")
        await cluster.wait_ready()
        await cluster.wait_level()
        await cluster.odu("op1").close()
        # A new client needs the pruned vote that added the region, and has no other node to ask.
        cluster._clients["op1"] = Client(cluster.genesis, cluster.endpoint("op1"))
        await serve(cluster, 1, "east")
        books = await cluster.odu("op1").accounting.settle("east")
        await cluster.wait_level()
        return [line async for line in cluster.odu("op2").accounting.statement()], books
    finally:
        await cluster.close()


@pytest.fixture(scope="module")
def lived(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lived") / "cluster"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(maintenance, "_TIDY_BLOCKS", 1)
        patch.setattr(archive, "_SEGMENT_BYTES", 2500)
        return folder, *asyncio.run(live(folder))


@pytest.fixture
def copy(lived, bcpfs):
    shutil.copytree(lived[0] / "op1", "op1")
    return Path("op1/archive")


def test_the_archive_begins_at_genesis_and_ends_where_the_folder_begins(lived):
    folder = lived[0]
    report = audit([folder, folder / "op1/archive"])
    assert report.ok
    found = {(one.operator, one.chain): one for one in report.chains}
    for chain in ("global", "r1", "east"):
        archived, held = found["archive", chain], found["op1", chain]
        assert 12 < held.first_height <= archived.height + 1
        assert archived.replayed == archived.height
    assert audit([folder / "op1/archive"]).ok


def test_the_msgpack_package_reads_every_block_and_event(lived):
    heights, costs = [], 0
    for path in sorted((lived[0] / "op1/archive/global").iterdir()):
        with path.open("rb") as file:
            header, *entries = msgpack.Unpacker(file)
        assert (header["record"], header["format"], header["chain"]) == ("header", 1, "global")
        for entry in (entry for entry in entries if entry["record"] == "block"):
            heights.append(entry["block"]["height"])
            costs += sum(msgpack.unpackb(event).get("cost", 0) for event in entry["events"])
    assert heights == list(range(1, len(heights) + 1))
    archived = [line for line in lived[1] if int(line.line.split("L")[0]) <= heights[-1]]
    assert costs == sum(line.cost for line in archived) > 0


def test_the_statement_is_that_of_a_node_that_kept_everything(lived, copy, bcpfs):
    _, lines, books = lived
    whole = bcpfs("statement", "op1", "--archive", copy, "--json")
    assert [(one["line"], one["cost"], one["blocks"]) for one in whole["lines"]] == [
        (line.line, line.cost, "held") for line in lines
    ]
    assert whole["cost"] == sum(operator.earned for operator in books.operators)
    part = bcpfs("statement", copy, "--region=r1", "--from-epoch=2", "--to-epoch=3", "--json")
    expected = [line.line for line in lines if line.region == "r1" and line.epoch in (2, 3)]
    assert [one["line"] for one in part["lines"]] == expected != []
    assert "unknown operator" in bcpfs.refusal("statement", copy, "--operator=op9")


def test_lines_are_proved_from_the_archive_and_across_its_end(lived, copy, bcpfs):
    lines = lived[1]
    assert lines[0].region == "east"
    asked = [(lines[0], [copy]), *((line, ["op1", "--archive", copy]) for line in lines[-12:])]
    for line, where in asked:
        Path("proof").write_text(bcpfs("prove", where[0], line.line, *where[1:]))
        proved = bcpfs("verify", "proof", "op1/genesis.json", "--json")
        assert (proved["payment"]["cost"], len(proved["slots"])) == (line.cost, line.slots)
    assert "not in the archive" in bcpfs.refusal("prove", copy, lines[-1].line)


def test_the_oldest_files_may_go_but_a_hole_is_never_hidden(copy, bcpfs):
    segments = archive.segments_in(copy / "global")
    for _, _, path in segments[:3]:
        path.unlink()
    assert audit([copy]).ok
    assert f"--from-height {segments[3][0]}" in bcpfs.refusal("statement", copy)
    assert "Total" in bcpfs("statement", copy, f"--from-height={segments[3][0]}")
    first, _, path = archive.segments_in(copy / "r1")[2]
    path.unlink()
    (fault,) = (one.fault for one in audit([copy]).chains if one.fault)
    assert fault.height == first and "missing" in fault.cause


@pytest.mark.parametrize(
    "spoil",
    [
        lambda content: b"",
        lambda content: content[:-1],
        lambda content: content + content,
        lambda content: content[:-3] + bytes([content[-3] ^ 1]) + content[-2:],
        lambda content: content.replace(b"\xa6format\x01", b"\xa6format\x02", 1),
        lambda content: b"\xdd\xff\xff\xff\xff" * 2000,
    ],
)
def test_a_damaged_segment_fails_the_audit(copy, spoil):
    path = archive.segments_in(copy / "r1")[1][2]
    path.write_bytes(spoil(path.read_bytes()))
    assert [one.chain for one in audit([copy]).chains if one.fault] == ["r1"]


async def test_nothing_is_pruned_while_the_archive_is_away(host, monkeypatch, caplog):
    monkeypatch.setattr(maintenance, "_TIDY_BLOCKS", 1)
    cluster = await host(operators=1, storage=PRUNING, rules=RULES)
    folder, store = cluster.node("op1").archive(), cluster.nodes["op1"].chains["r1"].store
    folder.rename(folder.with_name("away"))
    while "until it is archived" not in caplog.text:
        await serve(cluster, 2)
    await serve(cluster, 6)
    assert store.first_height() == 1 and not folder.exists()
    folder.with_name("away").rename(folder)
    while store.first_height() == 1:
        await serve(cluster, 2)
    assert archive.segments_in(folder / "r1")[0][0] == 1


async def test_the_global_chain_keeps_a_directive_for_a_region_that_is_away(host, monkeypatch):
    monkeypatch.setattr(maintenance, "_TIDY_BLOCKS", 1)
    storage = Storage(snapshot_blocks=2, keep_global_blocks=1)
    cluster = await host(regions=2, serving={"r2": ["op4"]}, storage=storage)
    await cluster.halt("op4")
    await cluster.wait_ready(list(cluster.nodes))
    for number in range(8):
        await cluster.odu("op1").accounting.top_up("ue-1", number + 1)
    await enact(cluster, calls.AssignSpectrum("r2", "op4", 12345))
    top = cluster.nodes["op1"].global_chain
    sent_at = top.height
    for number in range(8):
        await cluster.odu("op1").accounting.top_up("ue-1", number + 1)
    assert top.store.first_height() == 1
    await cluster.run("op4")
    region = cluster.nodes["op4"].chains["r2"]
    await until(lambda: region.state.config.offers["op4"].bandwidth_hz == 12345, 20)
    await serve(cluster, 1, "r2", ["op4"])
    await cluster.odu("op4").accounting.settle("r2")
    while top.store.first_height() <= sent_at:
        await cluster.odu("op1").accounting.top_up("ue-1", 1)
