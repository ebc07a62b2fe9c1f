"""Tables of no known tool, by the usual names of their columns or by those that the user gives."""

import re
from dataclasses import replace

from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import TableHeader
from bcpfs_radio.traces.layout import (
    Layout,
    columns_named,
    usual_layout,
)
from bcpfs_radio.traces.source import Source

_QUANTITY = r"(?:dl)?(?:si?nr|cqi)?(?:db|linear|lin)?"
_OF_USER = re.compile(rf"{_QUANTITY}(?:ue|user|u|rnti|imsi)(?:id)?\d+{_QUANTITY}")
_NUMBERED = re.compile(r"(?:si?nr|cqi)(?:db|linear|lin)?\d+(?:db)?")


def read_wide(source: Source) -> Layout | None:
    """A table with a column for each user, such as `UE_1`, `cqi_ue2` or `User 3 SINR (dB)`."""
    table = source.table
    if table is None:
        return None
    usual, known = usual_layout("a column for each user", table), table.header.names
    if source.given.users_axis == "columns":
        others = (usual.time, usual.date, usual.operator, *_named(source, table.header))
        columns = [c for c, name in enumerate(table.header.written) if name and c not in others]
        columns = [column for column in columns if known[column] not in names.COUNTERS]
    elif usual.values or usual.user:
        return None
    else:
        columns = [c for c, name in enumerate(known) if _OF_USER.fullmatch(name)]
        columns = columns or [c for c, name in enumerate(known) if _NUMBERED.fullmatch(name)]
        # Of an SNR and a CQI for each user, take the one asked for, or else the SNR.
        wants_cqi = source.given.unit == "cqi"
        columns = [c for c in columns if ("cqi" in known[c]) == wants_cqi] or columns
    values = tuple((column, names.likely_unit(known[column])) for column in columns)
    if not values or (
        source.given.value
        and not set(columns) >= set(columns_named(table.header, source.given.value))
    ):
        return None
    return replace(usual, values=values, is_wide=True, is_plain=True, user=())


def _named(source: Source, header: TableHeader) -> list[int]:
    given = (source.given.time, source.given.user, source.given.operator)
    return [column for text in given if text for column in columns_named(header, text)]


def read_long(source: Source) -> Layout | None:
    """Any other table has a row for each measurement."""
    if source.table is None:
        return None
    return replace(usual_layout("CSV", source.table), is_plain=True)
