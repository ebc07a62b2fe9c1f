"""The file that says which global blocks a statement has to read.

Blocks are indexed a span at a time, with one row for each user, operator and region in the span,
so a block costs a small part of a row for each of its payments. It is all derived from the chain,
and covers one unbroken run of spans.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from bcpfs_contracts.global_chain.events import EpochAnchored
from bcpfs_node.chains import history
from bcpfs_node.schema.statements import Selection
from bcpfs_node.statements.lines import payments_after
from bcpfs_node.storage.store import Receipt

SPAN_BLOCKS = 32
FORMAT = 1
_SPANS_PER_QUERY = 256
_HOUR_S = 3600
_ANY = "*"
_SCHEMA = f"""
BEGIN;
CREATE TABLE spans (span INTEGER PRIMARY KEY, first_s INTEGER, last_s INTEGER);
CREATE TABLE marks (key TEXT, span INTEGER, blocks INTEGER, PRIMARY KEY (key, span)) WITHOUT ROWID;
CREATE TABLE hours (hour INTEGER PRIMARY KEY, first_span INTEGER, last_span INTEGER);
CREATE TABLE epochs (
    region TEXT, last_epoch INTEGER, span INTEGER, PRIMARY KEY (region, last_epoch)
) WITHOUT ROWID;
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_MARKED = """
SELECT span, blocks, first_s, last_s FROM marks JOIN spans USING (span)
WHERE key = ? AND span BETWEEN ? AND ? ORDER BY span LIMIT ?
"""
_REACHED = "SELECT span FROM epochs WHERE region = ? AND last_epoch >= ? ORDER BY last_epoch"
_NOTE_HOUR = "INSERT INTO hours VALUES (?1, ?2, ?2) ON CONFLICT (hour) DO UPDATE SET last_span = ?2"


def span_of(height: int) -> int:
    return (height - 1) // SPAN_BLOCKS


def first_height_of(span: int) -> int:
    return span * SPAN_BLOCKS + 1


def _keys(user: str | None, operator: str | None, region: str | None) -> list[str]:
    """The rarest first."""
    named = (("user", user), ("operator", operator), ("region", region))
    return [f"{kind} {name}" for kind, name in named if name is not None] or [_ANY]


@dataclass(slots=True)
class Span:
    number: int
    marks: dict[str, int] = field(default_factory=dict)
    """For each key, a bit for each block in which it has a payment."""
    times_s: set[int] = field(default_factory=set)
    last_epochs: dict[str, int] = field(default_factory=dict)

    def add(self, receipt: Receipt) -> None:
        parties, bit = set(), 1 << receipt.height - first_height_of(self.number)
        for start, epoch in history.events_in(receipt, EpochAnchored):
            self.times_s.add(epoch.time_s)
            self.last_epochs[epoch.region] = epoch.epoch
            for _, paid in payments_after(receipt, start):
                parties |= {(paid.user, paid.home, None), (None, paid.operator, epoch.region)}
        for key in {key for party in parties for key in (*_keys(*party), _ANY)}:
            self.marks[key] = self.marks.get(key, 0) | bit


class Tables:
    """Each call opens the file for itself, so any thread may make it, one at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.path)) as db, db:
            yield db

    def covered(self) -> range:
        """The spans in the file, which is made if there is none."""
        with self._opened() as db:
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if not version:
                db.executescript(_SCHEMA)
            elif version != FORMAT:
                raise sqlite3.DatabaseError(f"it has format version {version}")
            ends = "SELECT (SELECT min(span) FROM spans), (SELECT max(span) FROM spans)"
            first, last = db.execute(ends).fetchone()
        return range(0) if first is None else range(first, last + 1)

    def add(self, span: Span) -> None:
        number, times_s = span.number, span.times_s or {0}
        with self._opened() as db:
            db.execute("INSERT INTO spans VALUES (?, ?, ?)", (number, min(times_s), max(times_s)))
            marks = ((key, number, blocks) for key, blocks in span.marks.items())
            db.executemany("INSERT INTO marks VALUES (?, ?, ?)", marks)
            hours = {time_s // _HOUR_S for time_s in span.times_s}
            db.executemany(_NOTE_HOUR, ((hour, number) for hour in hours))
            epochs = ((region, epoch, number) for region, epoch in span.last_epochs.items())
            db.executemany("INSERT INTO epochs VALUES (?, ?, ?)", epochs)

    def drop_below(self, span: int) -> None:
        with self._opened() as db:
            for table in ("spans", "marks", "epochs"):
                db.execute(f"DELETE FROM {table} WHERE span < ?", (span,))
            db.execute("DELETE FROM hours WHERE last_span < ?", (span,))

    def narrowed(self, wanted: Selection, regions: list[str], spans: range) -> range:
        """The part of `spans` in which the selection's period can lie."""
        first, stop = spans.start, spans.stop
        with self._opened() as db:
            if wanted.since or wanted.until:
                query = (
                    "SELECT min(first_span), max(last_span) FROM hours WHERE hour BETWEEN ? AND ?"
                )
                hours = [int(time_s // _HOUR_S) for time_s in _period_s(wanted)]
                low, high = db.execute(query, hours).fetchone()
                if low is None:
                    return range(0)
                first, stop = max(first, low), min(stop, high + 1)

            def spans_with(epoch: int) -> list[int]:
                rows = (db.execute(_REACHED, (region, epoch)).fetchone() for region in regions)
                return [row[0] if row else stop for row in rows]

            if wanted.from_epoch is not None:
                first = max(first, min(spans_with(wanted.from_epoch)))
            if wanted.to_epoch is not None:
                stop = min(stop, max(spans_with(wanted.to_epoch)) + 1)
        return range(first, stop)

    def heights(self, wanted: Selection, spans: range) -> tuple[list[int], range]:
        """Some of the blocks in `spans` that may have a line, and the spans left to ask about."""
        rarest, *others = _keys(wanted.user, wanted.operator, wanted.region)
        (since_s, until_s), found = _period_s(wanted), []
        with self._opened() as db:
            asked = (rarest, spans.start, spans.stop - 1, _SPANS_PER_QUERY)
            rows = db.execute(_MARKED, asked).fetchall()
            for span, blocks, first_s, last_s in rows:
                for key in others:
                    query = "SELECT blocks FROM marks WHERE key = ? AND span = ?"
                    blocks &= (db.execute(query, (key, span)).fetchone() or (0,))[0]
                if last_s >= since_s and first_s < until_s:
                    first = first_height_of(span)
                    found += [first + bit for bit in range(SPAN_BLOCKS) if blocks >> bit & 1]
        is_cut = len(rows) == _SPANS_PER_QUERY
        return found, range(rows[-1][0] + 1, spans.stop) if is_cut else range(0)


def _period_s(wanted: Selection) -> tuple[float, float]:
    since_s = wanted.since.timestamp() if wanted.since else 0
    return since_s, wanted.until.timestamp() if wanted.until else 2**53
