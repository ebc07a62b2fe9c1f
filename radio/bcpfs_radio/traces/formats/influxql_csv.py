"""InfluxDB 1's CSV, from its shell or over HTTP, which has a column for each field."""

import re

from bcpfs_radio.traces.influx import csv_tables, layout_of
from bcpfs_radio.traces.layout import Layout
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.LOG

# The shell has `tags` only after a GROUP BY. Without, its mark is a time in nanoseconds.
_MARK = re.compile(rb"\s*name,(?:tags,time,|time,.*\n[^,\n]+,\d{19},)")


def read(source: Source) -> Layout | None:
    if not _MARK.match(source.data):
        return None
    tables = list(csv_tables(source.data, ",", "time", "name"))
    is_plain_table = len(tables) == 1 and not tables[0].header.has("tags")
    return None if is_plain_table else layout_of("InfluxDB", tables, source.given)
