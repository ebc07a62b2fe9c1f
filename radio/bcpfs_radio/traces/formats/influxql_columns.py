"""What InfluxDB 1's shell prints by default: each series' name and tags, over aligned columns."""

import re
from collections.abc import Sequence

import numpy as np

from bcpfs_radio.traces.delimited.header import header_of
from bcpfs_radio.traces.delimited.table import Column, column_of
from bcpfs_radio.traces.influx import layout_of
from bcpfs_radio.traces.layout import Layout
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.LOG

_SERIES = re.compile(
    rb"^name: (.*)\n(?:tags: (.*)\n)?(time\b.*)\n(----[- \t]*)\n((?:\d.*(?:\n|\Z))+)", re.M
)


class _Table:
    """A field without a value is left blank, so fields are found under the header's dashes."""

    def __init__(self, series: re.Match[bytes], first_line: int) -> None:
        header, dashes, body = (text.decode().expandtabs() for text in series.groups()[2:])
        starts = [found.start() for found in re.finditer("-+", dashes)]
        self._spans = list(map(slice, starts, [*starts[1:], None]))
        self._keys = [series[1], (series[2] or b"").replace(b", ", b",")]
        self._rows = body.rstrip("\n").split("\n")
        self._lines = first_line + np.arange(len(self._rows))
        self.header = header_of(["name", "tags", *(header[span].strip() for span in self._spans)])

    def read(self, wanted: Sequence[int], notes: list[str]) -> dict[int, Column]:
        return {n: column_of(self.header.written[n], self._fields(n), self._lines) for n in wanted}

    def _fields(self, column: int) -> list[bytes]:
        if column < len(self._keys):
            return [self._keys[column]] * len(self._rows)
        span = self._spans[column - len(self._keys)]
        return [row[span].strip().encode() for row in self._rows]


def read(source: Source) -> Layout | None:
    if not any(line.startswith("name: ") for line in source.top):
        return None
    tables, line, counted = [], 1, 0
    for series in _SERIES.finditer(source.data):
        line, counted = line + source.data.count(b"\n", counted, series.start(5)), series.start(5)
        tables.append(_Table(series, line))
    return layout_of("InfluxDB shell", tables, source.given) if tables else None
