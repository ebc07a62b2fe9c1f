"""InfluxDB 1's JSON, from its shell or over HTTP, whole or in chunks."""

import re
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces.delimited.header import header_of
from bcpfs_radio.traces.delimited.records import fields_of, json_objects
from bcpfs_radio.traces.delimited.table import Column, column_of
from bcpfs_radio.traces.influx import layout_of
from bcpfs_radio.traces.layout import Layout
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.JSON

_MARK = re.compile(rb'\s*\{\s*"results"\s*:\s*\[\s*\{\s*"(?:statement_id|series)"')


class _Series(msgspec.Struct):
    columns: list[str]
    values: list[Any] = []  # Checking each row's type here would copy it.
    name: str = ""
    tags: dict[str, str] = {}


class _Result(msgspec.Struct):
    series: list[_Series] = []


class _Table:
    def __init__(self, series: _Series, line: int) -> None:
        self.header = header_of(["name", "tags", *series.columns])
        self._rows, self._lines = series.values, np.full(len(series.values), line)
        pairs = ([re.sub(r"([\\,=])", r"\\\1", t) for t in pair] for pair in series.tags.items())
        self._keys = [series.name, ",".join(map("=".join, pairs))]

    def read(self, wanted: Sequence[int], notes: list[str]) -> dict[int, Column]:
        return {n: column_of(self.header.written[n], self._fields(n), self._lines) for n in wanted}

    def _fields(self, column: int) -> list[bytes]:
        if column < len(self._keys):
            return fields_of([self._keys[column]]) * len(self._rows)
        return fields_of(map(itemgetter(column - len(self._keys)), self._rows))


def read(source: Source) -> Layout | None:
    if not _MARK.match(source.data):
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
            tables.append(_Table(series, line))
    if not tables:
        raise InputError("this is InfluxDB's answer to a query that found nothing")
    layout = layout_of("InfluxDB JSON", tables, source.given)
    return replace(layout, notes=(*notes, *layout.notes))
