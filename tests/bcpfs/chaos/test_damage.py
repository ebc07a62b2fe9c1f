import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

from bcpfs.chaos.faults import disks


def test_a_torn_log_ends_in_half_a_frame_and_keeps_every_commit(tmp_path):
    live, dead = tmp_path / "live", tmp_path / "dead"
    live.mkdir()
    with closing(sqlite3.connect(live / "r1.sqlite", isolation_level=None)) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (7)")
        shutil.copytree(live, dead)
    before = (dead / "r1.sqlite-wal").read_bytes()
    disks.tear(dead)
    after = (dead / "r1.sqlite-wal").read_bytes()
    assert after.startswith(before)
    assert len(after) - len(before) == (24 + 4096) // 2
    with closing(sqlite3.connect(dead / "r1.sqlite")) as db:
        assert db.execute("SELECT x FROM t").fetchall() == [(7,)]


def test_a_clock_jump_reaches_the_node_and_never_turns_monotonic_time_back():
    code = """
import time
from bcpfs.chaos.faults.clocks import Clocks
from bcpfs_node.timing import clock
clocks, wall, monotonic = Clocks(), time.time(), clock.monotonic()
for ahead_s in (3600, -3600):
    clocks.set_ahead(ahead_s)
    print(round((time.time() - wall) / 3600), round((clock.monotonic() - monotonic) / 3600))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1 1\n-1 1\n"
