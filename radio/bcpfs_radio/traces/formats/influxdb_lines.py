"""InfluxDB's line protocol, in which `influx_inspect export` and `export-lp` write a database."""

import re

import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces.delimited.table import MemoryTable, column_of, lines_at
from bcpfs_radio.traces.identities import check_count
from bcpfs_radio.traces.influx import chosen_field, layout_of
from bcpfs_radio.traces.layout import Layout
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.LOG

_WORD = rb"[^\\ ,=\n]++(?:\\.[^\\ ,=\n]*+)*+"
_TO_SPACE = rb"[^\\ \n]*+(?:\\.[^\\ \n]*+)*+"
_VALUE = rb'(?:"(?:[^\\"\n]++|\\.)*+"|[^ ,\n]++)'
_SERIES = rb"^(?!#)(%s),?(%s) " % (_WORD, _TO_SPACE)
_POINT = re.compile(rb"%s(?:%s=%s,?)++ \d+$" % (_SERIES, _WORD, _VALUE))
_FIELDS = re.compile(rb"^(?!#|CREATE )%s (.*) \d+$" % _TO_SPACE, re.M)
_FIELD = re.compile(rb"(%s)=%s" % (_WORD, _VALUE))
_PREAMBLE = ("#", "CREATE ")


def read(source: Source) -> Layout | None:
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
