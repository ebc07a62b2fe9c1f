"""Recognises a trace file by its contents and reads it."""

import re
from pathlib import Path

import numpy as np

from contracts.rates import MAX_CQI
from ledger.errors import InputError
from radio.channel import Ints
from radio.fading import Floats
from radio.text import read_text
from radio.traces.formats import Layout, Unit, layout_of, recognised
from radio.traces.numbers import parse_numbers
from radio.traces.replay import Replay, parse_replay
from radio.traces.series import Measurements, Quantity, Series
from radio.traces.table import Column, Header, find_header, read_columns
from radio.traces.times import parse_times_ms

LIMIT_BYTES = 256 << 20
MAX_SERIES = 100_000

_BARE_NUMBER = re.compile(r'\s*"?[+-]?\d+([.,]\d+)?"?[\s,;]*')
_TITLE_LINES = 5


def read_trace(path: str | Path) -> Measurements | Replay:
    """Read a trace in any known format. Raises InputError, naming the line where there is one."""
    path = Path(path)
    text = read_text(path, LIMIT_BYTES)
    try:
        if text[:4096].lstrip().startswith("{"):
            return parse_replay(text)
        lines = text.split("\n")
        del text
        header = find_header(lines, recognised)
        if header is None:
            return _read_list(lines, path.stem)
        return _read_table(lines, header, path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_list(lines: list[str], name: str) -> Measurements:
    numbers = [n for n, line in enumerate(lines) if line.strip(" \t,;") and line[0] not in "#%"]
    if not numbers:
        raise InputError("the file is empty")
    top = [lines[n][:100] for n in numbers[: _TITLE_LINES + 1]]
    start = next((i for i, line in enumerate(top) if _BARE_NUMBER.fullmatch(line)), None)
    if start is None:
        raise InputError(
            f"found no column named snr_db, snr, sinr or cqi, and no list of CQIs; "
            f"the file begins {top[0].strip()[:60]!r}"
        )
    notes = [f"line {numbers[i] + 1} is taken as a title: {top[i][:40]!r}" for i in range(start)]
    cells = np.array([lines[n].strip(' \t,;"') for n in numbers[start:]], object)
    values = parse_numbers(Column("the CQI", cells, np.array(numbers[start:]) + 1))
    # A stray sentinel is one thing; this is a list of something else.
    outside = (values < -1) | (values > MAX_CQI)
    if outside.sum() > max(1, len(values) // 5) or outside.all():
        raise InputError(
            f"a list without a header must hold CQIs from 0 to {MAX_CQI}, not "
            f"{values[outside][0]:g}; for SNRs, add the first line snr_db"
        )
    values = _without_sentinels(values, (0, MAX_CQI), notes)
    return Measurements("CQI list", [Series(name, None, "cqi", values, None)], notes)


def _read_table(lines: list[str], header: Header, name: str) -> Measurements:
    layout = layout_of(header)
    notes: list[str] = []
    if len(header.names) == 1:
        # With one column, a comma can only be a decimal mark.
        header = Header(header.line, ";", header.written, header.names)
    columns = read_columns(lines, header, layout.columns, notes)
    quantity, values = _values(layout, columns, notes)
    times_ms = _times_ms(layout, columns, header.delimiter, notes)

    rows = np.arange(len(values)) if times_ms is None else times_ms.argsort(kind="stable")
    if layout.main_link is not None:
        column, wanted = columns[layout.main_link[0]], layout.main_link[1]
        labels, codes = _labels(column)
        main = np.array([label.lower() == wanted for label in labels])[codes]
        if main.any() and not main.all():
            notes.append(f"{(~main).sum()} rows with {column.name} not {wanted} were left out")
            rows = rows[main[rows]]

    users = [_labels(columns[column]) for column in layout.user]
    operators = [] if layout.operator is None else [_labels(columns[layout.operator])]
    series = [
        Series(
            user="/".join(labels[codes[group[0]]] for labels, codes in users) or name,
            operator=next((labels[codes[group[0]]] for labels, codes in operators), None),
            quantity=quantity,
            values=values[group],
            times_ms=None if times_ms is None else times_ms[group],
        )
        for group in _groups(rows, users + operators)
    ]
    if not users and layout.format == "CSV" and len(header.names) > len(columns):
        notes.append("no column is named user, so all rows are one user's")
    return Measurements(layout.format, series, notes)


def _values(
    layout: Layout, columns: dict[int, Column], notes: list[str]
) -> tuple[Quantity, Floats]:
    readings = []
    for index, unit in layout.values:
        own_notes: list[str] = []
        values = _in_db_or_cqi(columns[index], unit, layout.range_db, own_notes)
        readings.append((unit, values, own_notes))
        if not np.isnan(values).all():
            break
    else:
        del readings[1:]
    unit, values, own_notes = readings[-1]
    notes += own_notes
    if layout.attached is not None:
        labels, codes = _labels(columns[layout.attached], blank_allowed=True)
        values[np.array([label.lower() in ("0", "false") for label in labels])[codes]] = np.nan
    return "cqi" if unit == "cqi" else "snr_db", values


def _in_db_or_cqi(
    column: Column, unit: Unit, range_db: tuple[float, float], notes: list[str]
) -> Floats:
    values = parse_numbers(column, "db" if unit == "db" else "")
    if unit in ("linear", "micro"):
        with np.errstate(divide="ignore", invalid="ignore"):
            values = 10 * np.log10(np.maximum(values, 0) / (1e6 if unit == "micro" else 1))
    return _without_sentinels(values, (0, MAX_CQI) if unit == "cqi" else range_db, notes)


def _without_sentinels(values: Floats, limits: tuple[float, float], notes: list[str]) -> Floats:
    outside = (values < limits[0]) | (values > limits[1])
    if outside.any():
        notes.append(
            f"{outside.sum()} value(s) outside {limits[0]} to {limits[1]}, such as "
            f"{values[outside][0]:.10g}, count as missing"
        )
    return np.where(outside, np.nan, values)


def _times_ms(
    layout: Layout, columns: dict[int, Column], delimiter: str, notes: list[str]
) -> Floats | None:
    if layout.time is None:
        return None
    time = columns[layout.time]
    if layout.date is not None and re.match(r"\s*\d\d?:", time.cells[0]):
        time = Column(time.name, columns[layout.date].cells + " " + time.cells, time.lines)
    return parse_times_ms(time, layout.time_unit_ms, delimiter, notes)


def _labels(column: Column, *, blank_allowed: bool = False) -> tuple[list[str], Ints]:
    """The distinct labels in order of appearance, and each row's. `UE1` is `ue1`; `1.0` is `1`."""
    cells = column.cells.tolist()
    code_of_cell = dict.fromkeys(cells, 0)
    _check_count(len(code_of_cell))
    code_of_label: dict[str, int] = {}
    labels: list[str] = []
    for cell in code_of_cell:
        label = re.sub(r"^(\d+)[.,]0+$", r"\1", cell.strip())
        if not label and not blank_allowed:
            raise column.error(cell, "but every row needs one")
        code_of_cell[cell] = code_of_label.setdefault(label.casefold(), len(labels))
        if len(labels) < len(code_of_label):
            labels.append(label)
    return labels, np.fromiter(map(code_of_cell.__getitem__, cells), np.int64, len(cells))


def _groups(rows: Ints, keys: list[tuple[list[str], Ints]]) -> list[Ints]:
    """The rows of each series, in the order in which the file first names them."""
    key = np.zeros(len(rows), np.int64)
    for labels, codes in keys:
        key = key * len(labels) + codes[rows]
    order = key.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(key[order])) + 1
    _check_count(len(starts) + 1)
    return sorted(np.split(rows[order], starts), key=lambda group: int(group.min()))


def _check_count(series: int) -> None:
    if series > MAX_SERIES:
        raise InputError(f"{series:,} series are more than the limit of {MAX_SERIES:,}")
