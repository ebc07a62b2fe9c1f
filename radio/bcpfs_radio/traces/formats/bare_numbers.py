"""Numbers under no header: a list of CQIs, or a matrix as `savetxt` and `writematrix` write it."""

import re

import numpy as np

from bcpfs_contracts.arithmetic.rates import MAX_CQI
from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import SPACES, TableHeader
from bcpfs_radio.traces.delimited.numbers import parse_numbers
from bcpfs_radio.traces.delimited.table import DelimitedTable
from bcpfs_radio.traces.layout import MEASURED_RANGE_DB
from bcpfs_radio.traces.matrix import read_matrix
from bcpfs_radio.traces.series import MeasuredTrace, Reading, Series
from bcpfs_radio.traces.source import Priority, Source
from bcpfs_radio.traces.values import in_db_or_cqi, quantity_of

PRIORITY = Priority.SHAPE

_NUMBER = r"(?:[+-]?\d+(?:\.\d*)?(?:e[+-]?\d+)?|nan)"
_ONE = re.compile(r'\s*"?[+-]?\d+([.,]\d+)?(e[+-]?\d+)?"?[\s,;]*', re.I)
_SEVERAL = re.compile(rf"\s*{_NUMBER}(?:[\s,;]+{_NUMBER})+[\s,;]*", re.I)
_TITLE_LINES = 6
_MOST_COLUMNS = 10_000


def read(source: Source) -> MeasuredTrace | None:
    table, given = source.table, source.given
    if given.value or (table and table.header.has(*names.UNIT_OF_VALUE)):
        return None
    top = [(n, s) for n, s in enumerate(source.top) if s.strip(" \t,;") and s[0] not in "#%"]
    has_header = table is not None and len(table.header.names) == len(table.header.first_row) > 1
    if top and _SEVERAL.fullmatch(top[0][1]) and not has_header:
        is_one = _ONE.fullmatch(top[0][1]) and given.users_axis is None
        return _list(source, top[0][0], []) if is_one else _matrix(source, top[0][0])
    start = next((n for n, line in top[:_TITLE_LINES] if _ONE.fullmatch(line[:100])), None)
    if start is None or has_header:
        return None
    titles = [f"line {n + 1} is taken as a title: {line[:40]!r}" for n, line in top if n < start]
    return _list(source, start, titles)


def _list(source: Source, start: int, notes: list[str]) -> MeasuredTrace:
    source.given.require_no_labels("a list")
    delimiter = "," if source.top[start].endswith(",") else ";"
    table = DelimitedTable(TableHeader(start, delimiter, ["the value"], ["value"]), source.data)
    numbers = parse_numbers(table.read([0], notes)[0])
    unit = source.given.value_unit or "cqi"
    # A stray sentinel is one thing; this is a list of something else.
    outside = (numbers < -1) | (numbers > MAX_CQI)
    if source.given.unit is None and (outside.sum() > max(1, len(numbers) // 5) or outside.all()):
        raise InputError(
            f"a list without a header must hold CQIs from 0 to {MAX_CQI}, not "
            f"{numbers[outside][0]:g}; for SNRs, add the first line snr_db, or give --value-unit db"
        )
    if source.given.unit is None:
        notes.append("numbers from 0 to 15 were taken for CQIs; if not, give --value-unit")
    values = in_db_or_cqi("the list", numbers, unit, MEASURED_RANGE_DB, notes)
    series = [Series(source.name, None, quantity_of(unit), values, None)]
    format = "CQI list" if unit == "cqi" else "SNR list"
    return MeasuredTrace(format, series, notes, Reading(["each line"], unit))


def _matrix(source: Source, start: int) -> MeasuredTrace:
    line = source.data.split(b"\n", start + 1)[start].decode()
    delimiter = next((mark for mark in ";,\t" if mark in line), SPACES)
    width = len(re.split(f"{delimiter}+", line.strip(f" {delimiter}")))
    if width > _MOST_COLUMNS:
        raise InputError(f"{width:,} columns are more than the limit of {_MOST_COLUMNS:,}")
    written = [f"column {n + 1}" for n in range(width)]
    table = DelimitedTable(TableHeader(start, delimiter, written, written), source.data)
    notes: list[str] = []
    columns = [parse_numbers(column) for column in table.read(range(width), notes).values()]
    trace = read_matrix("text matrix", "the matrix", np.transpose(columns), source.given)
    trace.notes.extend(notes)
    return trace
