"""InfluxDB 2's CSV, annotated or plain, which has a row for each field of each point.

Its header comes again wherever a table's columns or types change. An export that was pivoted to
a column for each field is a plain table. Any table with a `metric` and a `value` is read alike.
"""

from dataclasses import replace

import numpy as np

from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import plain_name
from bcpfs_radio.traces.delimited.table import Column, DelimitedTable, MemoryTable
from bcpfs_radio.traces.identities import check_count
from bcpfs_radio.traces.influx import by_tags, chosen_field, csv_tables
from bcpfs_radio.traces.layout import Layout, usual_layout
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.LOG

_UNUSED = ("", "result", "table", "start", "stop")

_Part = dict[str, Column]  # by plain name


def read(source: Source) -> Layout | None:
    table = None if source.is_json else source.table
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
