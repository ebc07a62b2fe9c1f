"""One chain on disk: its blocks, certificates and events, and the replica's promises.

SQLite in WAL mode with `synchronous=FULL`: a commit returns once it is on the disk, and a torn last
commit is dropped on opening. State is not stored beside the blocks but derived from them and from
certified snapshots, so the two cannot disagree.
"""

import logging
import shutil
import sqlite3
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from pathlib import Path

from bcpfs_consensus.outbox import Certified, Promises, Write
from bcpfs_contracts.common.events import ROUTINE
from bcpfs_contracts.common.protocol import FIRST, NEWEST
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.certificates import Certificate, CertifiedBlock, EventProof
from bcpfs_ledger.encoding import decode, encode, require_format
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.evidence import Evidence
from bcpfs_node.files import sync_folder
from bcpfs_node.storage.snapshot_files import SnapshotFiles

log = logging.getLogger(__name__)

_PROMISE = "INSERT INTO promises VALUES (1, ?) ON CONFLICT (id) DO UPDATE SET value=excluded.value"
_DROP_TAIL = "DELETE FROM blocks WHERE height > (SELECT coalesce(max(height), 0) FROM results)"
_SCHEMA = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE promises (id INTEGER PRIMARY KEY CHECK (id = 1), value BLOB NOT NULL);
CREATE TABLE blocks (height INTEGER PRIMARY KEY, block BLOB NOT NULL);
CREATE TABLE results (height INTEGER PRIMARY KEY, certificate BLOB NOT NULL, events BLOB NOT NULL);
CREATE TABLE landmarks (event TEXT, height INTEGER, PRIMARY KEY (event, height)) WITHOUT ROWID;
"""
_ROOM_TO_OPEN_BYTES = 64 << 10


@dataclass(frozen=True, slots=True)
class Receipt:
    """What one block did."""

    certificate: Certificate
    events: list[bytes]

    @property
    def height(self) -> int:
        return self.certificate.result.height

    def proof(self, index: int) -> EventProof:
        return EventProof.of(self.events, index, self.certificate)


@dataclass(slots=True)
class Commit:
    """What reaches the disk together, or not at all."""

    number: int
    writes: list[Write] = field(default_factory=list)
    promises: Promises | None = None
    evidence: bytes | None = None

    @property
    def is_empty(self) -> bool:
        return not self.writes and self.promises is None and self.evidence is None


class Store:
    """Writes are queued by `add` and made durable together by `sync`. Reads see both."""

    def __init__(self, data: Path, chain: str, chain_id: bytes, *, read_only: bool = False) -> None:
        self.path = data / f"{chain}.sqlite"
        self.snapshots = SnapshotFiles(data / f"{chain}.snapshots")
        self._queued = Commit(1)
        self._unsynced_blocks: deque[tuple[int, int, Certified]] = deque()
        """Each with the commit that will store it, and the one until which it is hidden."""
        self.promised = self.synced = 0
        """The commit that holds the latest promises, and the latest commit that is on the disk."""
        try:
            mode = "ro" if read_only else "rwc"
            uri = f"{self.path.resolve().as_uri()}?mode={mode}"
            connect = partial(sqlite3.connect, uri, uri=True, isolation_level=None)
            self._db = connect(check_same_thread=False)
            self._open(chain_id, read_only)
            # On a connection of its own, a read never waits behind a commit.
            self._reader = self._db if read_only else connect()
        except sqlite3.Error as error:
            is_full = data.is_dir() and shutil.disk_usage(data).free < _ROOM_TO_OPEN_BYTES
            cause = "the disk is full" if is_full and not read_only else error
            raise InputError(f"{self.path} cannot be opened: {cause}") from None

    def _open(self, chain_id: bytes, read_only: bool) -> None:
        db = self._db
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version or read_only:
            require_format(str(self.path), version, min(max(version, FIRST), NEWEST))
        if not read_only:
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA fullfsync = ON")
            # Maintenance checkpoints between slots. This is only the backstop.
            db.execute("PRAGMA wal_autocheckpoint = 8000")
            # Or the log stays as large as it ever was.
            db.execute("PRAGMA journal_size_limit = 8388608")
        if not version:
            db.executescript(f"BEGIN; {_SCHEMA} PRAGMA user_version = {FIRST};")
            db.execute("INSERT INTO meta VALUES ('chain_id', ?)", (chain_id,))
            db.execute("COMMIT")
            sync_folder(self.path.parent)
        self._format = self.protocol = version or FIRST
        """The file's format is its chain's protocol version, so an older release refuses it."""
        if db.execute("SELECT value FROM meta WHERE key = 'chain_id'").fetchone() != (chain_id,):
            raise InputError(f"{self.path} was made under another genesis than this folder's")

    def freeze(self) -> None:
        """For a reader: from now on, see nothing that a running node writes or prunes."""
        self._db.execute("BEGIN")

    def close(self) -> None:
        self._reader.close()
        self._db.close()

    @property
    def is_dirty(self) -> bool:
        """Whether anything waits that no commit has taken yet."""
        return not self._queued.is_empty

    def add(self, writes: list[Write], promises: Promises | None) -> None:
        queued = self._queued
        queued.writes += writes
        if promises is not None:
            queued.promises, self.promised = promises, queued.number
        for write in writes:
            if isinstance(write, Certified):
                self._unsynced_blocks.append((queued.number, self.hold_of(write), write))

    @property
    def last_commit(self) -> int:
        """The one after which all that has been added is on the disk."""
        return self._queued.number - self._queued.is_empty

    def hold_of(self, write: Write) -> int:
        """The commit until which what has just been added must not be shown to anyone."""
        return 0 if isinstance(write, Certified) and write.is_free else self.promised

    def keep_evidence(self, evidence: Iterable[Evidence]) -> None:
        """All that there is, in place of what was kept."""
        self._queued.evidence = encode(list(evidence))

    def evidence(self) -> list[Evidence]:
        """None of it if it is damaged: that must not keep the node from starting."""
        query = "SELECT CAST(value AS BLOB) FROM meta WHERE key = 'evidence'"
        try:
            row = self._reader.execute(query).fetchone()
            return decode(row[0], list[Evidence]) if row else []
        except (InputError, sqlite3.DatabaseError) as error:
            log.error("%s has lost its evidence: %s", self.path, error)
            return []

    def sync(self) -> None:
        """Raises `OSError` if the disk refuses. Then nothing is lost, and it can be tried again."""
        if self.is_dirty:
            commit, is_stored = self.begin(), False
            try:
                self.write(commit)
                is_stored = True
            finally:
                self.end(commit, is_stored=is_stored)

    def begin(self) -> Commit:
        """The first of the three steps of `sync`. One commit is under way at a time."""
        commit, self._queued = self._queued, Commit(self._queued.number + 1)
        return commit

    def write(self, commit: Commit) -> None:
        """The step that waits for the disk. Another thread may take it."""
        db = self._db
        try:
            if (protocol := self.protocol) > self._format:
                db.execute(f"PRAGMA user_version = {protocol}")
                self._format = protocol
            if commit.writes:
                db.execute("BEGIN")
            for write in commit.writes:
                self._write(write)
            if commit.promises is not None:
                db.execute(_PROMISE, (encode(commit.promises),))
            if commit.evidence is not None:
                db.execute("REPLACE INTO meta VALUES ('evidence', ?)", (commit.evidence,))
            db.commit()
        except (sqlite3.OperationalError, OSError) as error:
            if db.in_transaction:
                db.rollback()
            raise OSError(f"{self.path}: {error}") from None

    def end(self, commit: Commit, *, is_stored: bool) -> None:
        queued, blocks = self._queued, self._unsynced_blocks
        if is_stored:
            self.synced = commit.number
            while blocks and blocks[0][0] <= commit.number:
                blocks.popleft()
        else:
            queued.writes[:0] = commit.writes
            queued.promises = queued.promises or commit.promises
            queued.evidence = queued.evidence or commit.evidence

    def _write(self, write: Write) -> None:
        db = self._db
        if isinstance(write, Block):
            db.execute("REPLACE INTO blocks VALUES (?, ?)", (write.height, encode(write)))
        elif isinstance(write, Certified):
            execution, height = write.execution, write.certificate.result.height
            row = (height, encode(write.certificate), encode(execution.encoded_events))
            db.execute("REPLACE INTO results VALUES (?, ?, ?)", row)
            for name in {type(e).__name__ for e in execution.events if type(e) not in ROUTINE}:
                db.execute("REPLACE INTO landmarks VALUES (?, ?)", (name, height))
        else:
            # The file first: if we die before the commit, the tail below it is simply ignored.
            self.snapshots.write(write)
            db.execute(_DROP_TAIL)

    def promises(self) -> Promises | None:
        """None if this replica has never run here."""
        row = self._reader.execute("SELECT CAST(value AS BLOB) FROM promises").fetchone()
        return decode(row[0], Promises) if row else None

    def last_height(self) -> int:
        """Of the certified blocks that are synced."""
        return int(self._reader.execute("SELECT max(height) FROM results").fetchone()[0] or 0)

    def first_height(self, above: int = 0) -> int | None:
        """The lowest certified block still held."""
        query = "SELECT min(height) FROM results WHERE height > ?"
        stored: int | None = self._reader.execute(query, (above,)).fetchone()[0]
        unsynced = (certified.certificate.result.height for certified in self._unsynced())
        return stored or next((height for height in unsynced if height > above), None)

    def gaps(self) -> list[range]:
        """What peers' snapshots have skipped, above the lowest block still held."""
        ends: dict[int, int] = {}
        query = "SELECT max(height) FROM results WHERE height <= ?"
        for height in self.snapshots.heights():
            if 0 < (held := self._reader.execute(query, (height,)).fetchone()[0] or 0) < height:
                ends[held] = height
        return [range(held + 1, height + 1) for held, height in ends.items()]

    def _unsynced(self) -> Iterator[Certified]:
        # One that waits with a promise may hold a signature that the disk does not yet know of.
        shown = takewhile(lambda entry: entry[1] <= self.synced, self._unsynced_blocks)
        return (certified for _, _, certified in shown)

    def _find_unsynced(self, height: int) -> Certified | None:
        return next((c for c in self._unsynced() if c.certificate.result.height == height), None)

    def block(self, height: int) -> Block | None:
        """The block at `height`, certified or not."""
        if certified := self._find_unsynced(height):
            return certified.execution.block
        # The casts, here and elsewhere: one flipped bit makes a blob into text.
        query = "SELECT CAST(block AS BLOB) FROM blocks WHERE height = ?"
        row = self._reader.execute(query, (height,)).fetchone()
        return decode(row[0], Block) if row else None

    def outcome(self, height: int) -> Receipt | None:
        if certified := self._find_unsynced(height):
            return Receipt(certified.certificate, certified.execution.encoded_events)
        query = "SELECT CAST(certificate AS BLOB), CAST(events AS BLOB) FROM results WHERE height=?"
        row = self._reader.execute(query, (height,)).fetchone()
        return Receipt(decode(row[0], Certificate), decode(row[1], list[bytes])) if row else None

    def certified_from(self, height: int, max_blocks: int, max_bytes: int) -> list[CertifiedBlock]:
        found: list[CertifiedBlock] = []
        while len(found) < max_blocks and max_bytes > 0:
            try:
                outcome = self.outcome(height + len(found))
                block = self.block(height + len(found))
            except (InputError, sqlite3.DatabaseError):
                break  # Damaged, so not held: the peer gets a snapshot instead.
            if outcome is None or block is None:
                break
            if found and block.size_bytes > max_bytes:
                break
            found.append(CertifiedBlock(block, outcome.certificate))
            max_bytes -= block.size_bytes
        return found

    def landmarks(self, event: str, from_height: int, limit: int) -> list[int]:
        """The heights, from `from_height` up, of blocks with an event that is not a routine one."""
        query = "SELECT height FROM landmarks WHERE event = ? AND height >= ? ORDER BY 1 LIMIT ?"
        heights = [row[0] for row in self._reader.execute(query, (event, from_height, limit))]
        heights += [
            certified.certificate.result.height
            for certified in self._unsynced()
            if certified.certificate.result.height >= from_height
            and any(type(one).__name__ == event for one in certified.execution.events)
        ]
        # A commit under way may be readable already.
        return sorted(set(heights))[:limit]
