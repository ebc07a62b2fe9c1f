"""Recognises a trace file by its contents and reads it."""

from collections.abc import Callable
from pathlib import Path

from bcpfs_ledger.errors import InputError
from bcpfs_radio.text import read_bytes
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces.formats import (
    arrays,
    bare_numbers,
    console,
    influxdb,
    json_records,
    oai_mac,
    omnetpp,
    plain_table,
    recording,
    tool_tables,
)
from bcpfs_radio.traces.formats.recording import Replay
from bcpfs_radio.traces.layout import Layout
from bcpfs_radio.traces.series import MeasuredTrace
from bcpfs_radio.traces.source import Source
from bcpfs_radio.traces.tabular import read_table

LIMIT_BYTES = 256 << 20

# Binary files first, then JSON, logs, tools' tables, and what is known only by its shape.
_READERS: tuple[Callable[[Source], Layout | MeasuredTrace | Replay | None], ...] = (
    *(arrays.read_matlab, arrays.read_numpy),
    *(influxdb.read_json, omnetpp.read_json, recording.read, json_records.read),
    *(influxdb.read_rows_of_fields, influxdb.read_line_protocol, influxdb.read_shell),
    *(influxdb.read_csv, oai_mac.read, omnetpp.read_csv, console.read),
    tool_tables.read,
    *(bare_numbers.read, plain_table.read_wide, plain_table.read_long),
)


def read_trace(path: str | Path, columns: TraceColumns | None = None) -> MeasuredTrace | Replay:
    """Read a trace in any known format. Raises InputError, naming the line where there is one."""
    path = Path(path)
    try:
        source = Source(path.stem, read_bytes(path, LIMIT_BYTES), columns or TraceColumns())
        for read in _READERS:
            found = read(source)
            if isinstance(found, Layout):
                return read_table(found, source.given, source.name)
            if found is not None:
                return found
        first = next((line.strip() for line in source.top if line.strip(" \t,;")), None)
        if first is None:
            raise InputError("the file is empty")
        raise InputError(f"found no table, list or known log; the file begins {first[:60]!r}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
