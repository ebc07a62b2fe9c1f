"""Which columns of a table hold what: by their usual names, by a format's word, by the user's."""

import difflib
from dataclasses import dataclass, replace

from bcpfs_ledger.errors import InputError
from bcpfs_radio.trace_columns import NO_COLUMN, TraceColumns, Unit
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import TableHeader, listed, plain_name
from bcpfs_radio.traces.delimited.table import Table

MEASURED_RANGE_DB = (-60.0, 80.0)
SIMULATED_RANGE_DB = (-100.0, 150.0)


@dataclass(frozen=True)
class Layout:
    format: str
    table: Table
    values: tuple[tuple[int, Unit | None], ...]  # the first that holds measurements is used
    is_wide: bool = False  # every one of `values` is used, as a user of its own
    time: int | None = None
    time_unit: str | None = None  # of a plain number; None to tell from its size
    date: int | None = None  # where it has a column of its own
    user: tuple[int, ...] = ()
    operator: int | None = None
    range_db: tuple[float, float] = MEASURED_RANGE_DB  # a value outside it is a sentinel
    attached: int | None = None  # a row where this is 0 has no measurement
    main_link: tuple[int, str] | None = None  # rows with another value here are of other links
    repeats_times: bool = False  # the tool writes several rows for one user and instant
    is_plain: bool = False  # no tool vouches for what the names mean
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> list[int]:
        main_link = self.main_link[0] if self.main_link else None
        others = (self.time, self.date, *self.user, self.operator, self.attached, main_link)
        return sorted({column for column, _ in self.values} | {c for c in others if c is not None})


def usual_layout(format: str, table: Table, time_unit: str | None = None) -> Layout:
    """By the columns' names alone. `time_unit` applies if the time's name states none."""
    header = table.header
    time, date = header.find(*names.UNIT_OF_TIME), header.find("date")
    if time is None:
        time, date = date, None
    stated = None if time is None else names.time_unit(header.names[time])
    return Layout(
        format,
        table,
        values_named(header, **names.VALUES) or _value_of_one_radio(header),
        time=time,
        time_unit=stated or time_unit,
        date=date,
        user=present(header, names.USERS) or by_rnti(header),
        operator=header.find(*names.OPERATORS),
        main_link=_main_link(header),
    )


def by_rnti(header: TableHeader) -> tuple[int, ...]:
    """An RNTI is unique only in its cell."""
    return present(header, names.CELLS, names.RNTIS) if header.has(*names.RNTIS) else ()


def _main_link(header: TableHeader) -> tuple[int, str] | None:
    for name, kinds in names.LINKS.items():
        if (column := header.find(name)) is not None and header.first_field(
            column
        ).lower() in kinds:
            return column, kinds[0]
    return None


def _value_of_one_radio(header: TableHeader) -> tuple[tuple[int, Unit | None], ...]:
    """With a column for each of several radios, the user has to choose."""
    bare = [found and found[1] for found in map(names.OF_A_RADIO.fullmatch, header.names)]
    values = [
        (c, unit) for unit, known in names.VALUES.items() for c, n in enumerate(bare) if n in known
    ]
    radios = {header.names[c].replace(bare[c] or "", "") for c, _ in values}
    return tuple(values) if len(radios) == 1 else ()


def present(header: TableHeader, *alternatives: tuple[str, ...]) -> tuple[int, ...]:
    """For each list of names, the column of the first that the header has, if any."""
    return tuple(column for known in alternatives if (column := header.find(*known)) is not None)


def values_named(
    header: TableHeader, **known: tuple[str, ...]
) -> tuple[tuple[int, Unit | None], ...]:
    """The columns with one of the names given for each unit, in the order of the units' names."""
    found = ((header.find(*known.get(unit, ())), unit) for unit in names.VALUES)
    return tuple((column, unit) for column, unit in found if column is not None)


def as_given(layout: Layout, given: TraceColumns) -> Layout:
    """A column named `user` wins over the format, and the user's own word over both."""
    header = layout.table.header
    if not layout.is_wide:
        layout = replace(layout, user=present(header, names.EXPLICIT_USERS) or layout.user)
    if given.value is not None:
        units = dict(layout.values)
        chosen = columns_named(header, given.value)
        values = tuple((c, units.get(c) or names.likely_unit(header.names[c])) for c in chosen)
        is_wide = len(values) > 1 or (layout.is_wide and bool(values))
        layout = replace(layout, values=values, is_wide=is_wide)
    if (unit := given.value_unit) is not None:
        # The unit chooses between an SNR and a CQI where the table has both.
        alike = [c for c, usual in layout.values if (usual == "cqi") == (unit == "cqi")]
        every = [c for c, _ in layout.values]
        columns = every if layout.is_wide else (alike or every)[:1]
        layout = replace(layout, values=tuple((column, unit) for column in columns))
    if given.time is not None and (time := _one(header, given.time)) != layout.time:
        stated = None if time is None else names.time_unit(header.names[time])
        layout = replace(layout, time=time, time_unit=stated, date=header.find("date"))
    if given.time_unit is not None:
        if layout.time is None:
            raise InputError(f"--time-unit needs a --time-column, of {listed(header.written)}")
        layout = replace(layout, time_unit=given.time_unit)
    if given.user is not None:
        layout = replace(layout, user=columns_named(header, given.user))
    if given.operator is not None:
        layout = replace(layout, operator=_one(header, given.operator))
    return layout


def columns_named(header: TableHeader, text: str) -> tuple[int, ...]:
    """The columns that a user means by one name, or by several with commas between."""
    if text.strip().lower() == NO_COLUMN and not header.has(NO_COLUMN):
        return ()
    parts = [text] if text.strip() in header.written else text.split(",")
    return tuple(_column(header, part.strip()) for part in parts)


def _column(header: TableHeader, name: str) -> int:
    if header.written.count(name) == 1:
        return header.written.index(name)
    column = header.find(plain_name(name)) if plain_name(name) else None
    if column is None:
        close = difflib.get_close_matches(name, header.written, n=1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        raise InputError(f"no column is named {name!r}, among {listed(header.written)}{hint}")
    return column


def _one(header: TableHeader, text: str) -> int | None:
    columns = columns_named(header, text)
    if len(columns) > 1:
        raise InputError(f"name one column for the time or the operator, not {text!r}")
    return columns[0] if columns else None
