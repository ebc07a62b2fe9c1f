"""InfluxDB's points, in any of its five exports: a measurement's name, tags, a time and fields."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import (
    TableHeader,
    header_of,
    listed,
    plain_name,
    split_fields,
)
from bcpfs_radio.traces.delimited.records import fields_of, json_objects
from bcpfs_radio.traces.delimited.table import (
    Column,
    DelimitedTable,
    MemoryTable,
    Table,
    check_rows,
    column_of,
    lines_at,
)
from bcpfs_radio.traces.identities import check_count
from bcpfs_radio.traces.layout import Layout, columns_named, present, usual_layout
from bcpfs_radio.traces.source import Source

_UNUSED = ("", "result", "table", "start", "stop")

_Part = dict[str, Column]  # by plain name
_WORD = rb"[^\\ ,=\n]++(?:\\.[^\\ ,=\n]*+)*+"
_TO_SPACE = rb"[^\\ \n]*+(?:\\.[^\\ \n]*+)*+"
_VALUE = rb'(?:"(?:[^\\"\n]++|\\.)*+"|[^ ,\n]++)'
_SERIES = rb"^(?!#)(%s),?(%s) " % (_WORD, _TO_SPACE)
_POINT = re.compile(rb"%s(?:%s=%s,?)++ \d+$" % (_SERIES, _WORD, _VALUE))
_FIELDS = re.compile(rb"^(?!#|CREATE )%s (.*) \d+$" % _TO_SPACE, re.M)
_FIELD = re.compile(rb"(%s)=%s" % (_WORD, _VALUE))
_PREAMBLE = ("#", "CREATE ")
_SHELL_SERIES = re.compile(
    rb"^name: (.*)\n(?:tags: (.*)\n)?(time\b.*)\n(----[- \t]*)\n((?:\d.*(?:\n|\Z))+)", re.M
)
# The shell has `tags` only after a GROUP BY. Without, its mark is a time in nanoseconds.
_CSV_MARK = re.compile(rb"\s*name,(?:tags,time,|time,.*\n[^,\n]+,\d{19},)")
_JSON_MARK = re.compile(rb'\s*\{\s*"results"\s*:\s*\[\s*\{\s*"(?:statement_id|series)"')
_KEYS = ("name", "tags")
_TAG = re.compile(rb"((?:[^\\,=]|\\.)+)=((?:[^\\,]|\\.)*)")


def read_rows_of_fields(source: Source) -> Layout | None:
    """InfluxDB 2's CSV, annotated or plain, which has a row for each field of each point.

    Its header comes again wherever a table's columns or types change. An export that was pivoted to
    a column for each field is a plain table. Any table with a `metric` and a `value` is read alike.
    """
    table = source.table
    if table is None:
        return None
    header = table.header
    key = header.find(*names.FIELDS)
    if key is None or not header.has("value") or header.has(*names.UNIT_OF_VALUE):
        return None
    notes: list[str] = []
    marks = (header.written[key], header.written[header.names.index("value")])
    parts = [_part(one, notes) for one in csv_tables(source.data, header.delimiter, *marks)]
    *tags, _ = columns = _of_one_field(parts, header.names[key], source.given.value)
    is_influxdb = header.written[key] == "_field"
    format = "InfluxDB" if is_influxdb else "a row for each metric"
    usual = replace(usual_layout(format, MemoryTable(columns)), notes=tuple(notes))
    return by_tags(usual, tags if is_influxdb else [], source.given)


def _part(table: DelimitedTable, notes: list[str]) -> _Part:
    known = table.header.names
    read = table.read([n for n, name in enumerate(known) if name not in _UNUSED], notes)
    return {known[n]: column for n, column in read.items()}


def _of_one_field(parts: list[_Part], key: str, given: str | None) -> list[Column]:
    """The tags of the chosen field's rows, and then its values under its own name."""
    entries = {entry: None for part in parts for entry in dict.fromkeys(part[key].fields.tolist())}
    check_count(len(entries))
    field = chosen_field((entry.decode() for entry in entries), given)
    spellings = [entry for entry in entries if plain_name(entry.decode()) == plain_name(field)]
    masks = [(part, np.isin(part[key].fields, spellings)) for part in parts]
    masks = [(part, mask) for part, mask in masks if mask.any()]
    lines = np.concatenate([part[key].lines[mask] for part, mask in masks])
    tags = {
        name: column.name
        for name, column in masks[0][0].items()
        if name not in (key, "value") and all(name in part for part, _ in masks)
    }
    return [
        Column(written, np.concatenate([part[name].fields[mask] for part, mask in masks]), lines)
        for name, written in (tags | {"value": field}).items()
    ]


def read_line_protocol(source: Source) -> Layout | None:
    """The line protocol, in which `influx_inspect export` and `export-lp` write a database."""
    first = next((line for line in source.top if line and not line.startswith(_PREAMBLE)), "")
    if not _POINT.match(first.encode()):
        return None
    data = source.data
    # An export has one field after another, so any may first appear near its end.
    keys = dict.fromkeys(_FIELD.findall(b",".join(dict.fromkeys(_FIELDS.findall(data)))))
    check_count(len(keys))
    spellings = {re.sub(rb"\\(.)", rb"\1", key).decode(): key for key in keys}
    field = chosen_field(spellings, source.given.value)
    point = rb"%s(?:%s=%s,)*?%s=([-+.\deE]++)[iu]?(?:,.*)? (\d++)$"
    point %= (_SERIES, _WORD, _VALUE, re.escape(spellings[field]))
    entries: list[bytes] = []
    positions = []
    for found in re.finditer(point, data, re.M):
        entries += found.groups()
        positions.append(found.start())
    if not positions:
        raise InputError(f"no point has a number in {field}")
    lines, header = lines_at(data, np.array(positions)), ("name", "tags", field, "time")
    columns = [column_of(name, entries[n :: len(header)], lines) for n, name in enumerate(header)]
    return layout_of("InfluxDB line protocol", [MemoryTable(columns)], source.given)


class _SeriesTable:
    """One series: its name and tags, and a way to cut each of its columns out of its rows."""

    def __init__(
        self, keys: list[bytes], written: list[str], lines: Ints, cut: Callable[[int], list[bytes]]
    ) -> None:
        self.header = header_of([*_KEYS, *written])
        self._keys, self._lines, self._cut = keys, lines, cut

    def read(self, wanted: Sequence[int], notes: list[str]) -> dict[int, Column]:
        return {n: column_of(self.header.written[n], self._fields(n), self._lines) for n in wanted}

    def _fields(self, column: int) -> list[bytes]:
        if column < len(_KEYS):
            return [self._keys[column]] * len(self._lines)
        return self._cut(column - len(_KEYS))


def _shell_table(series: re.Match[bytes], first_line: int) -> _SeriesTable:
    """A field without a value is left blank, so fields are found under the header's dashes."""
    header, dashes, body = (text.decode().expandtabs() for text in series.groups()[2:])
    starts = [found.start() for found in re.finditer("-+", dashes)]
    spans, rows = list(map(slice, starts, [*starts[1:], None])), body.rstrip("\n").split("\n")
    return _SeriesTable(
        [series[1], (series[2] or b"").replace(b", ", b",")],
        [header[span].strip() for span in spans],
        first_line + np.arange(len(rows)),
        lambda column: [row[spans[column]].strip().encode() for row in rows],
    )


def read_shell(source: Source) -> Layout | None:
    """What InfluxDB 1's shell prints by default: a series' name and tags, over aligned columns."""
    if not any(line.startswith("name: ") for line in source.top):
        return None
    tables, line, counted = [], 1, 0
    for series in _SHELL_SERIES.finditer(source.data):
        line, counted = line + source.data.count(b"\n", counted, series.start(5)), series.start(5)
        tables.append(_shell_table(series, line))
    return layout_of("InfluxDB shell", tables, source.given) if tables else None


def read_csv(source: Source) -> Layout | None:
    """InfluxDB 1's CSV, from its shell or over HTTP, which has a column for each field."""
    if not _CSV_MARK.match(source.data):
        return None
    tables = list(csv_tables(source.data, ",", "time", "name"))
    is_plain_table = len(tables) == 1 and not tables[0].header.has("tags")
    return None if is_plain_table else layout_of("InfluxDB", tables, source.given)


class _Series(msgspec.Struct):
    columns: list[str]
    values: list[Any] = []  # Checking each row's type here would copy it.
    name: str = ""
    tags: dict[str, str] = {}


class _Result(msgspec.Struct):
    series: list[_Series] = []


def _json_table(series: _Series, line: int) -> _SeriesTable:
    pairs = ([re.sub(r"([\\,=])", r"\\\1", t) for t in pair] for pair in series.tags.items())
    keys, rows = fields_of([series.name, ",".join(map("=".join, pairs))]), series.values
    lines = np.full(len(rows), line)
    return _SeriesTable(keys, series.columns, lines, lambda n: fields_of(map(itemgetter(n), rows)))


def read_json(source: Source) -> Layout | None:
    """InfluxDB 1's JSON, from its shell or over HTTP, whole or in chunks."""
    if not _JSON_MARK.match(source.data):
        return None
    notes: list[str] = []
    tables = []
    for line, answer in json_objects(source.data, notes):
        try:
            results = msgspec.convert(answer.get("results", []), list[_Result])
        except msgspec.ValidationError as error:
            raise InputError(f"this is not as InfluxDB answers a query: {error}") from None
        for series in (one for result in results for one in result.series if one.values):
            widths = {len(row) if type(row) is list else 0 for row in series.values}
            if "time" not in series.columns or widths != {len(series.columns)}:
                raise InputError(f"line {line}: each row needs a time, and a value for each column")
            tables.append(_json_table(series, line))
    if not tables:
        raise InputError("this is InfluxDB's answer to a query that found nothing")
    layout = layout_of("InfluxDB JSON", tables, source.given)
    return replace(layout, notes=(*notes, *layout.notes))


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
