"""InfluxDB's points, however exported: a measurement's name, tags, a time and fields."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import (
    TableHeader,
    header_of,
    listed,
    plain_name,
    split_fields,
)
from bcpfs_radio.traces.delimited.table import Column, DelimitedTable, Table, check_rows
from bcpfs_radio.traces.identities import check_count
from bcpfs_radio.traces.layout import Layout, columns_named, present, usual_layout

_KEYS = ("name", "tags")
_TAG = re.compile(rb"((?:[^\\,=]|\\.)+)=((?:[^\\,]|\\.)*)")


def chosen_field(fields: Iterable[str], given: str | None) -> str:
    header = header_of(list({plain_name(field): field for field in fields}.values()))
    found = columns_named(header, given) if given else present(header, tuple(names.UNIT_OF_VALUE))
    if len(found) != 1:
        likely = next((n for n in header.written if names.CHANNEL.search(plain_name(n))), "NAME")
        raise InputError(
            f"say which field holds the downlink's SNR or CQI, as by --value-column {likely} "
            f"--value-unit {names.likely_unit(plain_name(likely)) or 'db'}. "
            f"The fields are {listed(header.written)}"
        )
    return header.written[found[0]]


def csv_tables(data: bytes, delimiter: str, *marks: str) -> Iterator[DelimitedTable]:
    """The header comes again wherever the columns change. It is known by having the `marks`."""
    headers: list[tuple[int, TableHeader]] = []
    for found in re.finditer(re.escape(marks[0].encode()) + rb"[^\n]*", data):
        start = data.rfind(b"\n", 0, found.start()) + 1
        line = data[start : found.end()][:100_000].decode(errors="ignore")
        header = header_of(split_fields(line, delimiter))
        is_header = all(mark in header.written for mark in marks)
        if is_header and (not headers or header != headers[-1][1]):
            headers.append((start, header))
    above = counted = 0
    ends = [start for start, _ in headers[1:]] + [len(data)]
    for (start, header), end in zip(headers, ends, strict=False):
        above, counted = above + data.count(b"\n", counted, start), start
        at_top = replace(header, line=1, delimiter=delimiter)
        yield DelimitedTable(at_top, data[start:end].rstrip(b"\n"), above)


def by_tags(layout: Layout, tags: Sequence[Column], given: TraceColumns) -> Layout:
    """Without a name for the handset, every tag that varies tells one series from another.

    `tags` are the table's first columns.
    """
    if not layout.table.header.has(*names.USERS):
        varying = (n for n, tag in enumerate(tags) if (tag.fields != tag.fields[0]).any())
        spare = [n for n in varying if n not in layout.columns]
        layout = replace(layout, user=(*spare, *layout.user))
    if not (layout.user or given.user):
        note = "no tag tells users apart, so every row is one user's"
        layout = replace(layout, notes=(*layout.notes, note))
    return replace(layout, is_plain=True)


def layout_of(format: str, parts: Sequence[Table], given: TraceColumns) -> Layout:
    """Each part has `name`, `time`, a column for each field, and maybe `tags`, as `a=1,b=2`."""
    fields = [f for part in parts for f in part.header.written if f not in (*_KEYS, "time")]
    # Of several fields that are a user each, the first says which parts are wanted.
    wanted = given.value if given.value in (None, *fields) else str(given.value).split(",")[0]
    field = plain_name(chosen_field(fields, wanted))
    table = _Points([part for part in parts if part.header.has(field)])
    return by_tags(usual_layout(format, table), table.tags, given)


class _Points:
    """Parts one under another, with the columns that all have, after one for each tag."""

    def __init__(self, parts: Sequence[Table]) -> None:
        self._parts = parts
        shared = [w for w in parts[0].header.written if all(w in p.header.written for p in parts)]
        self._keys = [key for key in _KEYS if key in shared]
        self.tags = _tags(self._joined([], []))
        taken = ["tags", *(tag.name for tag in self.tags)]
        self.header = header_of(taken[1:] + [name for name in shared if name not in taken])

    def _joined(self, fields: list[str], notes: list[str]) -> dict[str, Column]:
        wanted, pieces = list(dict.fromkeys(self._keys + fields)), []
        for part in self._parts:
            places = [part.header.written.index(name) for name in wanted]
            read = part.read(places, notes)
            pieces.append([read[place] for place in places])
        lines = np.concatenate([piece[0].lines for piece in pieces])
        check_rows(len(lines))
        return {
            name: Column(name, np.concatenate([piece[n].fields for piece in pieces]), lines)
            for n, name in enumerate(wanted)
        }

    def read(self, wanted: Sequence[int], notes: list[str]) -> dict[int, Column]:
        written = self.header.written
        columns = self._joined([written[n] for n in wanted if n >= len(self.tags)], notes)
        # A cut row that lacks one of these fields is left out, and its tags must go with it.
        is_whole = len(columns["name"].lines) == len(self.tags[0].lines)
        columns |= {tag.name: tag for tag in (self.tags if is_whole else _tags(columns))}
        return {n: columns[written[n]] for n in wanted}


def _tags(columns: dict[str, Column]) -> list[Column]:
    """The measurement's name, and each tag. A series that lacks one has `-`."""
    if "tags" not in columns:
        return [columns["name"]]
    entries, lines = columns["tags"].fields.tolist(), columns["tags"].lines
    codes = {entry: code for code, entry in enumerate(dict.fromkeys(entries))}
    check_count(len(codes))
    rows = np.fromiter(map(codes.__getitem__, entries), np.int64, len(entries))
    series = [
        dict([re.sub(rb"\\(.)", rb"\1", text) for text in pair] for pair in _TAG.findall(entry))
        for entry in codes
    ]
    keys = dict.fromkeys(key for tags in series for key, value in tags.items() if value)
    tags = [
        Column(key.decode(), np.array([one.get(key) or b"-" for one in series])[rows], lines)
        for key in keys
    ]
    return tags if b"name" in keys else [columns["name"], *tags]
