"""The write-ahead log: the race of older SQLite versions, and its size."""

import sqlite3
import struct
import subprocess
from contextlib import closing

import pytest

from bcpfs_node.storage.compaction import Compactor
from bcpfs_node.storage.store import Store
from bcpfs_node.storage.usage import DiskUsage, chain_bytes


@pytest.fixture
def path(tmp_path):
    with closing(Store(tmp_path, "r1", bytes(32))) as store:
        yield store.path


def write(path, size_bytes=100):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("PRAGMA wal_autocheckpoint = 0")
        db.execute("INSERT INTO blocks (block) VALUES (zeroblob(?))", (size_bytes,))


def index_of(path):
    """The log's salt, which a restart changes, and how many of its frames have been copied."""
    # In another process: closing any descriptor of that file would drop this one's locks on it.
    index = subprocess.check_output(["cat", f"{path}-shm"])
    return index[32:40], struct.unpack_from("=I", index, 96)[0]


@pytest.mark.parametrize("is_copied", [True, False])
def test_no_checkpoint_copies_from_a_log_that_restarts_under_it(path, is_copied):
    compactor = Compactor(path)
    write(path)
    compactor.checkpoint()
    if not is_copied:
        write(path)
    salt, _ = index_of(path)

    def race(statement):
        if "wal_checkpoint" in statement:
            with closing(sqlite3.connect(path, timeout=0)) as other:
                other.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            write(path)

    compactor._open["writing"].set_trace_callback(race)
    compactor.checkpoint()
    later_salt, copied = index_of(path)
    compactor.close()
    assert (later_salt != salt, copied == 0) == (is_copied, is_copied)


def test_a_log_that_a_long_read_swelled_is_counted_and_shrinks_again(path):
    log = path.with_name(path.name + "-wal")
    write(path, 12 << 20)
    assert chain_bytes(path) > log.stat().st_size > 12 << 20
    with closing(Compactor(path)) as compactor:
        compactor.checkpoint()
        compactor.prune(1, 1)
    assert log.stat().st_size <= 8 << 20


async def test_the_days_left_follow_from_what_lasts(tmp_path):
    archived = [0]
    usage = DiskUsage(tmp_path, lambda: archived[0])
    await usage.stop()
    assert usage.measure(0).growth_bytes_per_day is None
    (tmp_path / "r1.sqlite-wal").write_bytes(bytes(5000))
    idle = usage.measure(100)
    assert (idle.used_bytes, idle.growth_bytes_per_day, idle.days_left) == (5000, 0, None)
    (tmp_path / "r1.sqlite").write_bytes(bytes(3000))
    archived[0] = 1000
    growing = usage.measure(864)
    assert growing.growth_bytes_per_day == 400_000
    assert growing.days_left == round(growing.free_bytes / 400_000, 1)
