"""Real files: killed at every line, torn at every kind of place, and damaged."""

import shutil
import sqlite3
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest

import bcpfs_node
from bcpfs import Blueprint, Cluster
from bcpfs_consensus.outbox import Promises
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.machine import Snapshot
from bcpfs_node.folder.config import Storage
from bcpfs_node.storage.maintenance import Maintenance
from tests.node.history import History
from tests.node.serving import serve


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    cluster = Cluster.create(tmp_path_factory.mktemp("cluster"), Blueprint(users=1))
    cluster.ports.release()
    return History(cluster).grow(170)


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


@pytest.fixture
def store(history, data):
    with closing(history.store_in(data)) as store:
        yield store


def recovered(history, data):
    with closing(history.store_in(data)) as store:
        tip, promises, tail = history.recover(store)
    assert tip.state.hash == history.tips[tip.height].state.hash
    return tip, promises, tail


@contextmanager
def killed_at_every_line(data):
    """Gives copies of `data`, one for each state in which a SIGKILL could leave its files."""
    copies, seen, package = [], [], str(Path(bcpfs_node.__file__).parent)

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(package):
            return None
        files = [(p, p.stat().st_size, p.stat().st_mtime_ns) for p in sorted(data.rglob("*"))]
        if files != seen:
            seen[:] = files
            copies.append(shutil.copytree(data, data.with_name(f"killed{len(copies)}")))
        return trace

    async def in_this_thread(work, *arguments):
        """Or the files could change while they are being copied."""
        return work(*arguments)

    before = sys.gettrace()
    with patch("asyncio.to_thread", in_this_thread):
        sys.settrace(trace)
        try:
            yield copies
        finally:
            sys.settrace(before)


async def live_through(history, store, chores, first, last):
    for height in range(first, last + 1):
        history.write(store, height, height)
        chores.note_block(100)
        chores.run(history.tips[height])
        await chores.finish()


def test_a_torn_last_commit_is_dropped_and_all_before_it_kept(history, store, data):
    history.write(store, 1, 5)
    log = data / "r1.sqlite-wal"
    whole = log.stat().st_size
    history.write(store, 6, 6)
    content = log.read_bytes()
    for cut in [*range(whole, len(content), 2999), len(content) - 1]:
        for place, filling in enumerate([b"", bytes([content[cut] ^ 1]) * (len(content) - cut)]):
            torn = shutil.copytree(data, data.with_name(f"torn{cut}-{place}"))
            (torn / log.name).write_bytes(content[:cut] + filling)
            tip, promises, tail = recovered(history, torn)
            assert (tip.height, promises.signed.height, tail) == (5, 5, None)
    with closing(history.store_in(torn)) as reopened:
        history.write(reopened, 6, 7)
    assert recovered(history, torn)[0].height == 7


def test_a_kill_during_a_snapshot_install_leaves_the_old_state_or_the_new(history, store, data):
    history.write(store, 1, 3)
    rival = History(history.cluster).grow(3).next_block(seed=1)
    store.add([rival], None)
    store.sync()
    with killed_at_every_line(data) as copies:
        store.add([Snapshot.of(history.tips[50])], store.promises())
        store.sync()
    found = [recovered(history, copy) for copy in copies]
    assert {(tip.height, tail) for tip, _, tail in found} == {(3, rival), (50, None)}
    assert all(promises.signed.height == 3 for _, promises, _ in found)
    assert not any(list(copy.rglob("*.tmp")) for copy in copies)
    assert store.block(4) is None


async def test_state_and_height_agree_after_a_kill_anywhere_in_writing_or_pruning(
    history, store, data
):
    chores = Maintenance(store, Storage(snapshot_blocks=2, keep_blocks=1))
    chores.settled_height = 100
    with killed_at_every_line(data) as copies:
        await live_through(history, store, chores, 1, 8)
    await chores.stop()
    assert store.first_height() > 1
    found = [recovered(history, copy) for copy in copies]
    heights = [tip.height for tip, _, _ in found]
    assert (heights, set(heights)) == (sorted(heights), set(range(9)))
    assert all(promises.signed == tip.certificate.result for tip, promises, _ in found[1:])


def damage(data, statement):
    with closing(sqlite3.connect(data / "r1.sqlite")) as db, db:
        db.execute(statement)


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE blocks SET block = x'c1' WHERE height = 4",
        "UPDATE blocks SET block = (SELECT block FROM blocks WHERE height = 5) WHERE height = 4",
        "UPDATE results SET certificate = substr(certificate, 1, 40) WHERE height = 4",
        "DELETE FROM blocks WHERE height = 4",
    ],
)
def test_a_damaged_block_is_left_for_peers_to_supply(history, store, data, caplog, statement):
    history.write(store, 1, 6)
    damage(data, statement)
    assert recovered(history, data)[0].height == 3
    assert "damaged above height 3" in caplog.text
    assert [c.block.height for c in store.certified_from(1, 16, 10**6)][:3] == [1, 2, 3]
    history.write(store, 4, 4)
    assert recovered(history, data)[0].height == 6


def test_a_node_that_cannot_read_what_it_promised_rejoins_as_if_wiped(history, store, data):
    history.write(store, 1, 2)
    damage(data, "UPDATE promises SET value = x'c1'")
    assert recovered(history, data)[1] == Promises(amnesiac=True)


def test_a_snapshot_that_fails_its_certificate_is_passed_over(history, store, data, caplog):
    history.write(store, 1, 6)
    store.snapshots.write(Snapshot.of(history.tips[2]))
    honest = Snapshot.of(history.tips[5])
    store.snapshots.write(Snapshot(honest.certificate, (), history.tips[4].state.dump()))
    assert recovered(history, data)[0].height == 6
    assert "not the certified one" in caplog.text


def test_files_of_a_later_format_are_refused_by_name(history, store, data):
    store.snapshots.write(Snapshot.of(history.tips[1]))
    store.snapshots.path(1).write_bytes(b"\x82\xa6format\x02\xa3new\xc0")
    with pytest.raises(InputError, match="format version 2"):
        store.snapshots.read(1)
    damage(data, "PRAGMA user_version = 99")
    with pytest.raises(InputError, match=r"r1\.sqlite has format version 99"):
        history.store_in(data)


@pytest.mark.parametrize("keep_blocks", [0, 40])
async def test_a_restart_does_no_more_work_as_the_chain_grows(
    history, store, monkeypatch, keep_blocks
):
    chores = Maintenance(store, Storage(snapshot_blocks=4, keep_blocks=keep_blocks))
    chores.settled_height = 1000
    read, work = store.block, []
    for first, last in [(1, 58), (59, 118)]:
        await live_through(history, store, chores, first, last)
        blocks = []
        monkeypatch.setattr(store, "block", lambda h, log=blocks: log.append(h) or read(h))
        assert history.recover(store)[0].height == last
        work.append((len(blocks), len(store.snapshots.heights())))
    await chores.stop()
    assert work[0][0] == work[1][0] == 3
    assert max(work[0][1], work[1][1]) <= (11 if keep_blocks else 2)


async def test_only_settled_blocks_are_pruned_and_the_rest_can_be_run_again(history, store):
    chores = Maintenance(store, Storage(snapshot_blocks=5, keep_blocks=16))
    await live_through(history, store, chores, 1, 40)
    assert store.first_height() == 1
    chores.settled_height = 12
    await live_through(history, store, chores, 41, 60)
    assert store.first_height() == 11
    chores.settled_height = 1000
    await live_through(history, store, chores, 61, 100)
    await chores.stop()
    assert (store.first_height(), store.snapshots.heights()[0]) == (81, 80)


async def test_the_snapshot_that_a_gap_ends_in_is_kept(history, store):
    history.write(store, 1, 3)
    store.add([Snapshot.of(history.tips[20])], None)
    chores = Maintenance(store, Storage(snapshot_blocks=5))
    await live_through(history, store, chores, 21, 50)
    await chores.stop()
    assert store.snapshots.heights() == [20, 41, 46]


async def test_the_write_ahead_log_stops_growing(history, store, data):
    chores = Maintenance(store, Storage())
    await live_through(history, store, chores, 1, 100)
    size_bytes = (data / "r1.sqlite-wal").stat().st_size
    await live_through(history, store, chores, 101, 170)
    await chores.stop()
    assert (data / "r1.sqlite-wal").stat().st_size < 1.2 * size_bytes


async def test_a_reader_never_sees_a_height_whose_block_it_cannot_read(host):
    cluster = await host(operators=4)
    chain, unreadable = cluster.nodes["op1"].chains["r1"], []
    receive = chain.receive

    def receive_and_read(sender, message):
        """A request can be handled between any message and the step that follows it."""
        receive(sender, message)
        if chain.height and chain.store.outcome(chain.height) is None:
            unreadable.append(chain.height)

    chain.receive = receive_and_read
    await serve(cluster, 10)
    assert chain.height >= 10 and unreadable == []
