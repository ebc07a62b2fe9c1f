"""Reads a table whose layout is known into one series for each user and operator."""

import re
import shlex
from dataclasses import dataclass, replace

import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.trace_columns import TraceColumns, Unit
from bcpfs_radio.traces import advice, identities, inference, names
from bcpfs_radio.traces.delimited.header import listed, plain_name
from bcpfs_radio.traces.delimited.numbers import parse_numbers
from bcpfs_radio.traces.delimited.table import Column
from bcpfs_radio.traces.delimited.times import parse_times_ms
from bcpfs_radio.traces.identities import Labels, labels_of
from bcpfs_radio.traces.layout import Layout, as_given
from bcpfs_radio.traces.series import MeasuredTrace, Reading, Series
from bcpfs_radio.traces.values import could_be_cqis, in_db_or_cqi, quantity_of, steady_value


@dataclass(frozen=True)
class _Measured:
    name: str
    unit: Unit
    values: Floats


def read_table(layout: Layout, given: TraceColumns, name: str) -> MeasuredTrace:
    """`name` is the user's, where the table names none."""
    layout = as_given(layout, given)
    if layout.time is None and given.time is None:
        layout = inference.with_times(layout)
    if given.user is None:
        layout = inference.with_real_users(layout)
    if not layout.values:
        raise advice.no_values(layout)
    if given.users_axis is not None and not (layout.is_wide and given.users_axis == "columns"):
        raise InputError(f"--users-axis {given.users_axis} does not fit this {layout.format} table")
    trace = _read(layout, given, name)
    if given.user is None and inference.is_one_handset(layout, trace.series):
        note = (
            f"{len(trace.series)} identities follow one another and never overlap, so they are one "
            f"user's; if not, give --user-column {shlex.quote(','.join(trace.reading.user))}"
        )
        one = replace(layout, user=(), is_plain=False, notes=(*layout.notes, note))
        return _read(one, given, name)
    return trace


def _read(layout: Layout, given: TraceColumns, name: str) -> MeasuredTrace:
    notes = list(layout.notes)
    columns = layout.table.read(layout.columns, notes)
    measured = (_every if layout.is_wide else _best)(layout, columns, notes)
    is_assumed = measured[0].unit == "db" and not names.stated_unit(plain_name(measured[0].name))
    if layout.is_plain and is_assumed and given.unit is None:
        notes.append(f"{measured[0].name} is taken as dB; if it is not, give --value-unit")
        cqis = [columns[c].name for c, unit in layout.values if unit == "cqi"]
        if cqis and layout.user and not layout.is_wide and "dl" not in measured[0].name.lower():
            notes.append(
                f"a base station's {measured[0].name} is the uplink's; for the downlink, give "
                f"--value-column {shlex.quote(cqis[0])}"
            )
    if layout.attached is not None:
        detached = labels_of(columns[layout.attached], blank_allowed=True).among("0", "false")
        for one in measured:
            one.values[detached] = np.nan
    times_ms, time_unit = _times_ms(layout, columns, notes)

    users = [labels_of(columns[column]) for column in layout.user]
    operators = [] if layout.operator is None else [labels_of(columns[layout.operator])]
    rows = np.arange(len(measured[0].values)) if times_ms is None else times_ms.argsort(stable=True)
    rows = _on_main_link(layout, columns, rows, notes)
    if given.user is None:
        for column, labels in zip(layout.user, users, strict=True):
            rows = _of_somebody(layout, columns[column].name, labels, rows, notes)
    groups = identities.groups(rows, users + operators)
    identities.check_count(len(groups) * len(measured))
    series = [
        Series(
            user="/".join([*(u.of(group[0]) for u in users), *[one.name] * layout.is_wide]) or name,
            operator=operators[0].of(group[0]) if operators else None,
            quantity=quantity_of(one.unit),
            values=one.values[group],
            times_ms=times,
        )
        for group in groups
        for times in [None if times_ms is None else times_ms[group]]
        for one in measured
    ]
    notes += _mixed_users(layout, series, given)
    reading = Reading(
        value=[one.name for one in measured],
        unit=measured[0].unit,
        time=None if layout.time is None else columns[layout.time].name,
        time_unit=time_unit,
        user=[columns[column].name for column in layout.user],
        operator=None if layout.operator is None else columns[layout.operator].name,
    )
    return MeasuredTrace(layout.format, series, notes, reading)


def _best(layout: Layout, columns: dict[int, Column], notes: list[str]) -> list[_Measured]:
    """The first column that holds measurements: a phone that has no SNR may still log a 0."""
    passed: list[tuple[_Measured, float | None, list[str]]] = []
    for index, unit in layout.values:
        own_notes: list[str] = []
        [one] = _measure(layout, [columns[index]], unit, own_notes)
        steady = steady_value(one.values)
        is_better = steady is None or (bool(passed) and steady != 0 and not passed[0][1])
        if is_better and not np.isnan(one.values).all():
            for other, value, _ in passed:
                fault = "has no value" if value is None else f"never moves from {value:g}"
                notes.append(f"{other.name} {fault}, and was passed over for {one.name}")
            notes += own_notes
            return [one]
        passed.append((one, steady, own_notes))
    one, steady, own_notes = next((each for each in passed if each[1] is not None), passed[0])
    notes += own_notes
    if steady is not None:
        notes.append(f"{one.name} never moves from {steady:g}; it may not have been measured")
    return [one]


def _every(layout: Layout, columns: dict[int, Column], notes: list[str]) -> list[_Measured]:
    chosen = [columns[index] for index, _ in layout.values]
    units = {unit for _, unit in layout.values}
    if len(units) > 1:
        raise InputError(f"{listed([c.name for c in chosen])} differ in unit; give --value-unit")
    return _measure(layout, chosen, units.pop(), notes)


def _measure(
    layout: Layout, columns: list[Column], unit: Unit | None, notes: list[str]
) -> list[_Measured]:
    name = listed([column.name for column in columns], 3)
    numbers = np.array([parse_numbers(column, "db" if unit == "db" else "") for column in columns])
    if unit is None:
        if not could_be_cqis(numbers):
            raise InputError(
                f"nothing gives the unit of {name}: try --value-unit db, or else linear or cqi. "
                f"The columns are {listed(layout.table.header.written)}"
            )
        notes.append("whole numbers from 0 to 15 were taken for CQIs; if not, give --value-unit")
        unit = "cqi"
    values = in_db_or_cqi(name, numbers, unit, layout.range_db, notes)
    return [_Measured(column.name, unit, row) for column, row in zip(columns, values, strict=True)]


def _times_ms(
    layout: Layout, columns: dict[int, Column], notes: list[str]
) -> tuple[Floats | None, str | None]:
    if layout.time is None:
        return None, None
    time = columns[layout.time]
    if layout.date not in (None, layout.time) and re.match(r"\d\d?:", time.text(0)):
        dates = np.strings.add(columns[layout.date or 0].fields, b" ")
        time = Column(time.name, np.strings.add(dates, time.fields), time.lines)
    return parse_times_ms(time, layout.time_unit, layout.table.header.delimiter, notes)


def _on_main_link(layout: Layout, columns: dict[int, Column], rows: Ints, notes: list[str]) -> Ints:
    if layout.main_link is None:
        return rows
    column, wanted = columns[layout.main_link[0]], layout.main_link[1]
    main = labels_of(column).among(wanted)
    if not main.any():
        notes.append(f"no row has {column.name} {wanted}, so the others are used")
        return rows
    if not main.all():
        notes.append(f"{(~main).sum()} rows with {column.name} not {wanted} were left out")
    return rows[main[rows]]


def _of_somebody(layout: Layout, name: str, labels: Labels, rows: Ints, notes: list[str]) -> Ints:
    found = identities.placeholders(name, labels)
    nobody = labels.among(*found)[rows]
    if not nobody.any():
        return rows
    # Whoever numbers users from 0 has a user 0 to the end; a handset that attaches does not.
    lasts = found == ["0"] and nobody[-len(labels.distinct) :].any()
    if nobody.all() or (layout.is_plain and lasts):
        notes.append(f"{name} {listed(found)} is taken for one user, but may be a placeholder")
        return rows
    notes.append(
        f"{nobody.sum()} rows with {name} {listed(found)}, which is no user, were left out"
    )
    return rows[~nobody]


def _mixed_users(layout: Layout, series: list[Series], given: TraceColumns) -> list[str]:
    """One user has one value at a time. Without times, only the spare columns hint at more."""
    if layout.repeats_times:
        return []
    times = (s.times_ms[~np.isnan(s.values)] for s in series if s.times_ms is not None)
    shared = sum(int((np.diff(times_ms) == 0).sum()) for times_ms in times)
    how = advice.how_to_part_users(layout)
    if shared:
        return [f"{shared:,} rows repeat a time in their series, and count as a mean; {how}"]
    has_spare = len(layout.table.header.names) > len(layout.columns) and layout.is_plain
    if has_spare and not (layout.user or layout.is_wide or given.user):
        return [f"no column is named user, so all rows are one user's; {how}"]
    return []
