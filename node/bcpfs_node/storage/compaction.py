"""Deleting old blocks and folding the write-ahead log, on a connection of their own."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_BLOCKS_AT_ONCE = 128
_LOG_KEPT_BYTES = 8 << 20


class Compactor:
    """One call at a time, from any thread. Each raises `OSError` if the disk refuses."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._open: dict[str, sqlite3.Connection] = {}

    @contextmanager
    def _connection(self, use: str = "writing") -> Iterator[sqlite3.Connection]:
        try:
            if use not in self._open:
                self._open[use] = self._connect()
            with self._open[use] as db:
                yield db
        except sqlite3.DatabaseError as error:
            raise OSError(f"{self._path}: {error}") from None

    def _connect(self) -> sqlite3.Connection:
        uri = f"{self._path.resolve().as_uri()}?mode=rw"
        db = sqlite3.connect(uri, uri=True, timeout=5, check_same_thread=False)
        # A deletion that a crash undoes is simply done again, so it waits for no sync.
        # Checkpoints still sync, before and after they copy.
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute("PRAGMA checkpoint_fullfsync = ON")
        db.execute("PRAGMA wal_autocheckpoint = 0")
        db.execute(f"PRAGMA journal_size_limit = {_LOG_KEPT_BYTES}")
        # Some builds overwrite what is deleted, and would write every pruned block again.
        db.execute("PRAGMA secure_delete = FAST")
        return db

    def prune(self, through_height: int, budget_bytes: int) -> None:
        """Delete the oldest few of the blocks up to a height. This takes the write lock."""
        oldest = "SELECT height, length(block) FROM blocks WHERE height <= ? ORDER BY 1 LIMIT ?"
        with self._connection() as db:
            last = 0
            for height, size in db.execute(oldest, (through_height, _BLOCKS_AT_ONCE)).fetchall():
                if budget_bytes > 0:
                    last, budget_bytes = height, budget_bytes - size
            # One call, so that the lock is never held while this thread waits for the interpreter.
            tables = ("blocks", "results", "landmarks")
            deletions = "".join(f"DELETE FROM {one} WHERE height <= {last:d};" for one in tables)
            if last:
                db.executescript(f"BEGIN IMMEDIATE; {deletions} COMMIT;")

    def checkpoint(self) -> None:
        """Copy the log into the database. The store goes on writing meanwhile.

        Before 3.51.3, SQLite loses commits if one restarts the log just as a checkpoint begins. An
        open read rules that out: either it reads from the log, which then cannot restart, or the
        log was already copied, and its lock keeps the checkpoint from doing anything.
        """
        with self._connection() as db, self._connection("reading") as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT 1 FROM meta").fetchall()
            db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()
