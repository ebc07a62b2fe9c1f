"""Numbers under no header: a list of CQIs, or a matrix as `savetxt` and `writematrix` write it."""

import re
from dataclasses import replace

import numpy as np
from msgspec import structs

from bcpfs_contracts.arithmetic.rates import MAX_CQI
from bcpfs_ledger.errors import InputError
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import SPACES, TableHeader, header_of
from bcpfs_radio.traces.delimited.numbers import parse_numbers
from bcpfs_radio.traces.delimited.table import DelimitedTable
from bcpfs_radio.traces.formats.arrays import read_matrix
from bcpfs_radio.traces.layout import MEASURED_RANGE_DB, Layout
from bcpfs_radio.traces.series import MeasuredTrace, Reading, Series
from bcpfs_radio.traces.source import Source
from bcpfs_radio.traces.values import could_be_cqis, in_db_or_cqi, quantity_of

_NUMBER = r"(?:[+-]?\d+(?:\.\d*)?(?:e[+-]?\d+)?|nan)"
_ONE = re.compile(r'\s*"?[+-]?\d+([.,]\d+)?(e[+-]?\d+)?"?[\s,;]*', re.I)
_SEVERAL = re.compile(rf"\s*{_NUMBER}(?:[\s,;]+{_NUMBER})+[\s,;]*", re.I)
_CQI_PAIR = re.compile(r"(1[0-5]|\d), ?(1[0-5]|\d),?\s*")
_QUOTED = re.compile(r'"([^",]*)"')
_TITLE_LINES = 6
_MOST_COLUMNS = 10_000


def read(source: Source) -> Layout | MeasuredTrace | None:
    table, given = source.table, source.given
    if table and (given.value or table.header.has(*names.UNIT_OF_VALUE)):
        return None
    top = [(n, s) for n, s in enumerate(source.top) if s.strip(" \t,;") and s[0] not in "#%"]
    top = [(n, _QUOTED.sub(r"\1", line)) for n, line in top]
    has_header = table is not None and len(table.header.names) == len(table.header.first_row) > 1
    if top and _SEVERAL.fullmatch(top[0][1]) and not has_header:
        if not _ONE.fullmatch(top[0][1]) or given.users_axis or _are_cqi_pairs(top, given):
            return _matrix(source, top[0][0])
        return _list(source, top[0][0], [])
    start = next((n for n, line in top[:_TITLE_LINES] if _ONE.fullmatch(line[:100])), None)
    if start is None or has_header:
        return None
    titles = [f"line {n + 1} is taken as a title: {line[:40]!r}" for n, line in top if n < start]
    return _matrix(source, start) if given.users_axis else _list(source, start, titles)


def _are_cqi_pairs(top: list[tuple[int, str]], given: TraceColumns) -> bool:
    """`11,6` is two CQIs or one number. A column of zeros is a spreadsheet's decimals."""
    pairs = [_CQI_PAIR.fullmatch(line) for _, line in top]
    return given.unit in (None, "cqi") and all(pairs) and any(p and p[2] != "0" for p in pairs)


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


def _matrix(source: Source, start: int) -> Layout | MeasuredTrace:
    line = source.data.split(b"\n", start + 1)[start].decode()
    delimiter = next((mark for mark in ";,\t" if mark in line), SPACES)
    width = len(re.split(f"{delimiter}+", line.strip(f" {delimiter}")))
    if width > _MOST_COLUMNS:
        raise InputError(f"{width:,} columns are more than the limit of {_MOST_COLUMNS:,}")
    written = [f"column {n + 1}" for n in range(width)]
    header = replace(header_of(written), line=start, delimiter=delimiter)
    table, given = DelimitedTable(header, source.data), source.given
    if given.value:
        return Layout("text table", table, ())
    notes: list[str] = []
    first, *others = map(parse_numbers, table.read(range(width), notes).values())
    steps = np.diff(first)
    if others and len(steps) > 1 and (steps >= 0).all() and len(np.unique(first)) > 2:
        if given.users_axis is None:
            return _timed(table, given, repeats=not steps.all())
        notes.append("column 1 only rises; if it is the time, leave out --users-axis")
    numbers = np.transpose([first, *others])
    if given.users_axis is None and len(first) > width and could_be_cqis(numbers):
        given = structs.replace(given, users_axis="columns", unit=given.unit or "cqi")
        notes.append(
            "each column was taken for a user's CQIs; if not, give --users-axis and --value-unit"
        )
        if (width, delimiter) == (2, ","):
            notes.append(
                "if 11,6 is one number with a decimal comma, add the first line cqi or snr_db"
            )
    trace = read_matrix("text matrix", "the matrix", numbers, given)
    trace.notes.extend(notes)
    return trace


def _timed(table: DelimitedTable, given: TraceColumns, *, repeats: bool) -> Layout:
    """The first column is the time. Where that repeats, the next tells whose a row is."""
    width, note = len(table.header.names), "column 1 only rises, so it is taken for the time"
    if repeats and width > 2:
        raise InputError(
            f"{note}, but it repeats, so name the others. Try --time-column column1 --user-column "
            f"column2 --value-column column{width} --value-unit {given.unit or 'db'}"
        )
    values = tuple((column, None) for column in range(1, width))
    return Layout("text table", table, values, is_wide=width > 2, time=0, notes=(note,))
