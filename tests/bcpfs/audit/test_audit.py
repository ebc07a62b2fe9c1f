"""Sound folders pass. Any change to one is found at its height, and a fork with its signers."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from msgspec.structs import replace

from bcpfs import Blueprint, Cluster, InputError, VerificationError
from bcpfs.audit import audit
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.evidence import verify_evidence
from bcpfs_ledger.machine import Snapshot
from bcpfs_node.storage import archive
from bcpfs_node.storage.compaction import Compactor
from bcpfs_node.storage.store import Store
from tests.node.history import History


@pytest.fixture(scope="module")
def founded(tmp_path_factory):
    """Four nodes that have run, and certified nothing."""
    cluster = Cluster.create(tmp_path_factory.mktemp("founded"), Blueprint(users=1))
    cluster.ports.release()
    for node in map(cluster.node, cluster.names):
        for chain in (GLOBAL, "r1"):
            Store(node.data, chain, cluster.genesis.chain_id(chain)).close()
        node.mark_used()
    return cluster


@pytest.fixture
def cluster(founded, tmp_path):
    return Cluster(shutil.copytree(founded.folder, tmp_path / "cluster"))


@pytest.fixture(scope="module")
def history(founded):
    return History(founded).grow(12)


def keep(history, cluster, name, first=1, last=None, snapshots=()):
    with closing(history.store_in(cluster.node(name).data)) as store:
        history.write(store, first, last)
        for height in snapshots:
            store.snapshots.write(Snapshot.of(history.tips[height]))
    return cluster.node(name).path


def edge(report):
    return next(one for one in report.chains if one.chain == "r1")


def alter(folder, statement, *values):
    with closing(sqlite3.connect(folder / "data/r1.sqlite")) as db, db:
        db.execute(statement, values)


def fork(cluster, at=4):
    """op1 and op2 certify one chain with op3, and another with op4."""
    sides = [History(cluster).grow(at - 1) for _ in range(2)]
    sides[0].grow(3, seed=1, signers=["op1", "op2", "op3"])
    sides[1].grow(2, seed=2, signers=["op1", "op2", "op4"])
    return sides


def test_sound_folders_at_different_heights_pass(history, cluster):
    keep(history, cluster, "op1", snapshots=[5, 10])
    keep(history, cluster, "op2", last=7)
    report = audit([cluster.folder])
    assert (report.ok, report.forks, len(report.chains)) == (True, [], 8)
    one = edge(report)
    assert (one.first_height, one.height, one.replayed, one.snapshots) == (1, 12, 12, 2)
    assert one.state_hash == history.tips[12].state.hash.hex()


def test_blocks_skipped_by_a_snapshot_or_partly_pruned_are_no_fault(history, cluster):
    folder = keep(history, cluster, "op1", last=4)
    keep(history, cluster, "op1", first=9, snapshots=[8])
    with closing(Compactor(folder / "data/r1.sqlite")) as compactor:
        compactor.prune(2, 10**6)
    one = edge(audit([folder]))
    assert (one.fault, one.first_height, one.blocks, one.replayed) == (None, 3, 6, 4)
    assert (one.gaps, one.heights, one.verdict) == ([(5, 8)], "3-4, 9-12", "has a gap")


@pytest.mark.parametrize(
    ("runs", "snapshots", "gaps", "heights"),
    [
        ([(1, 3)], [7], [(4, 7)], "1-3"),
        ([(1, 2), (9, 12)], [5, 8], [(3, 8)], "1-2, 9-12"),
        ([(1, 2), (5, 6), (11, 12)], [4, 10], [(3, 4), (7, 10)], "1-2, 5-6, 11-12"),
        ([(9, 12)], [5, 8], [], "9-12"),
    ],
)
def test_every_gap_is_named_in_a_folder_and_in_its_archive(
    history, cluster, tmp_path, runs, snapshots, gaps, heights
):
    for run in runs:
        folder = keep(history, cluster, "op1", *run, snapshots)
    one = edge(audit([folder]))
    assert (one.fault, one.gaps, one.heights) == (None, gaps, heights)
    archive.prepare(tmp_path / "archive", cluster.genesis)
    writer = archive.ArchiveWriter(tmp_path / "archive", "r1", history.chain_id)
    with closing(history.store_in(folder / "data")) as store:
        assert [(gap[0], gap[-1]) for gap in store.gaps()] == gaps
        while writer.keep(store, 12) < 12:
            pass
    one = edge(audit([tmp_path / "archive"]))
    assert (one.fault, one.heights) == (None, heights)
    assert (one.verdict == "sound") == (len(runs) == 1)


@pytest.mark.parametrize(
    ("table", "column"), [("blocks", "block"), ("results", "certificate"), ("results", "events")]
)
def test_a_changed_bit_anywhere_in_a_row_is_found_at_its_height(history, cluster, table, column):
    folder = keep(history, cluster, "op1", last=3)
    with closing(sqlite3.connect(folder / "data/r1.sqlite")) as db:
        db.execute("PRAGMA synchronous = OFF")
        (stored,) = db.execute(f"SELECT {column} FROM {table} WHERE height = 2").fetchone()
        for place in range(0, len(stored), 29):
            changed = stored[:place] + bytes([stored[place] ^ 1]) + stored[place + 1 :]
            with db:
                db.execute(f"UPDATE {table} SET {column} = ? WHERE height = 2", (changed,))
            one = edge(audit([folder]))
            assert (one.fault.height, one.height) == (2, 1)


@pytest.mark.parametrize(
    ("statement", "height", "cause"),
    [
        ("DELETE FROM blocks WHERE height = 7", 7, "block is missing"),
        ("DELETE FROM results WHERE height IN (7, 8)", 7, "blocks 7 to 8 are missing"),
        ("DELETE FROM results WHERE height > 10", 11, "the node signed height 12"),
        ("UPDATE blocks SET block = 'text' WHERE height = 3", 3, "malformed"),
        ("UPDATE promises SET value = x'c1'", 0, "malformed"),
        ("UPDATE meta SET value = x'00'", 0, "another genesis"),
        ("DROP TABLE results", 0, "no such table"),
        ("PRAGMA user_version = 9", 0, "format version 9"),
    ],
)
def test_what_is_missing_or_unreadable_is_named(history, cluster, statement, height, cause):
    folder = keep(history, cluster, "op1", snapshots=[10])
    alter(folder, statement)
    fault = edge(audit([folder])).fault
    assert fault.height == height
    assert cause in fault.cause


def test_a_chain_that_is_gone_or_no_database_fails_the_audit(cluster):
    (cluster.node("op1").data / "r1.sqlite").unlink()
    (cluster.node("op2").data / "global.sqlite").write_bytes(b"not SQLite" * 100)
    faulty = [(one.operator, one.chain) for one in audit([cluster.folder]).chains if one.fault]
    assert faulty == [("op2", "global"), ("op1", "r1")]


def test_a_snapshot_must_hold_the_certified_state_of_its_height(history, cluster):
    folder = keep(history, cluster, "op1", snapshots=[5])
    with closing(history.store_in(folder / "data")) as store:
        store.snapshots.write(replace(Snapshot.of(history.tips[8]), state=b""))
        assert edge(audit([folder])).fault.height == 8
        store.snapshots.path(5).rename(store.snapshots.path(6))
    assert "is of height 5" in edge(audit([folder])).fault.cause


def test_even_a_quorum_cannot_pass_off_a_wrong_result_or_a_forged_report(cluster):
    wrong, forged = History(cluster).grow(3), History(cluster).grow(1)
    last = wrong.certified[3]
    certificate = wrong.certificate(replace(last.certificate.result, state_hash=bytes(32)))
    wrong.certified[3] = type(last)(last.execution, certificate)
    block = forged.next_block()
    forgery = Transaction("op4", block.transactions[0].body, block.transactions[0].signature)
    forged.add(replace(block, transactions=(forgery,)))

    fault = edge(audit([keep(wrong, cluster, "op1")])).fault
    assert (fault.height, "than op1, op2, op3 signed" in fault.cause) == (3, True)
    fault = edge(audit([keep(forged, cluster, "op2")])).fault
    assert (fault.height, "not signed by 'op4'" in fault.cause) == (2, True)


def test_a_fork_is_found_with_both_colluders_and_evidence_that_convinces(cluster):
    one, other = fork(cluster)
    folders = [keep(one, cluster, "op3"), keep(other, cluster, "op4")]
    assert all(audit([folder]).ok for folder in folders)
    report = audit(folders)
    (found,) = report.forks
    assert (report.ok, found.height, report.blamed) == (False, 4, ["op1", "op2"])
    assert found.sources == list(map(str, folders))
    for evidence in found.evidence:
        verify_evidence(evidence, one.tips[0].lineage)


def test_what_a_client_was_shown_is_compared_too_but_a_forgery_blames_nobody(cluster):
    one, other = fork(cluster)
    folder, shown = keep(one, cluster, "op3"), other.tips[5].certificate
    assert audit([folder], witnessed={"r1": [one.tips[5].certificate]}).ok
    assert audit([folder], witnessed={"r1": [shown]}).blamed == ["op1", "op2"]
    forgery = replace(one.tips[5].certificate, result=shown.result)
    with pytest.raises(VerificationError, match="bad signature"):
        audit([folder], witnessed={"r1": [forgery]})


def test_a_folder_that_cannot_be_written_is_read_from_a_copy(history, cluster, monkeypatch):
    folder = keep(history, cluster, "op1", first=6, snapshots=[5])
    before = sorted(folder.rglob("*"))
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert edge(audit([folder])).replayed == 7
    assert sorted(folder.rglob("*")) == before


def test_the_wrong_folders_are_refused_by_name(cluster, tmp_path):
    stranger = Cluster.create(tmp_path / "stranger", Blueprint(operators=1))
    stranger.ports.release()
    for folders, options, cause in [
        ([tmp_path / "nowhere"], {}, "nowhere is not a folder"),
        ([cluster.node("op1").data], {}, "has no node.toml"),
        ([stranger.folder], {}, "has never run"),
        ([cluster.folder, stranger.folder], {}, "another network"),
        ([cluster.folder], {"genesis": stranger.genesis}, "another network"),
        ([cluster.folder], {"csi_tolerance_db": 0}, "must be above 0"),
    ]:
        with pytest.raises(InputError, match=cause):
            audit(folders, **options)


def test_the_command_exits_with_1_on_a_fork_and_prints_the_evidence(cluster):
    for side, name in zip(fork(cluster), ["op3", "op4"], strict=True):
        keep(side, cluster, name)
    command = [sys.executable, "-P", "-m", "bcpfs", "audit", str(cluster.folder), "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    report = json.loads(done.stdout)
    assert (done.returncode, report["ok"], report["blamed"]) == (1, False, ["op1", "op2"])
    assert len(report["forks"][0]["evidence"]) == 2
    assert "r1 forks at height 4" in done.stderr
