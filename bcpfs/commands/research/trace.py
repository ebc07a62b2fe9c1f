"""`bcpfs trace`: say what a channel trace holds."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bcpfs.console.output import JsonFlag, print_json
from bcpfs.console.trace_options import TRACE_FLAGS
from bcpfs_ledger.errors import InputError

if TYPE_CHECKING:
    from bcpfs_radio.traces.series import Reading
    from bcpfs_radio.traces.summary import TraceSummary

_SHOWN_SERIES = 40


def _option(key: str) -> Any:
    flag, _, metavar, text = TRACE_FLAGS[f"trace_columns.{key}"]
    return typer.Option(flag, metavar=metavar, help=text)


_Value, _Unit = _option("value"), _option("unit")
_Time, _TimeUnit = _option("time"), _option("time_unit")
_User, _Operator, _UsersAxis = _option("user"), _option("operator"), _option("users_axis")


def trace(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The trace, in any known format.")],
    value: Annotated[str | None, _Value] = None,
    unit: Annotated[str | None, _Unit] = None,
    time: Annotated[str | None, _Time] = None,
    time_unit: Annotated[str | None, _TimeUnit] = None,
    user: Annotated[str | None, _User] = None,
    operator: Annotated[str | None, _Operator] = None,
    users_axis: Annotated[str | None, _UsersAxis] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw what was read: .png, .svg or .pdf.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Say what a channel trace holds, and how it was read.

    Reads the logs of G-NetTrack, srsRAN, OpenAirInterface, SCOPE, ns-3, ns-O-RAN, Viavi, OMNeT++
    and InfluxDB, lists of CQIs, NumPy and MATLAB matrices, the files that --grants writes, and
    any table, whose columns the flags can name.
    """
    from bcpfs_radio.trace_columns import TraceColumns
    from bcpfs_radio.traces.reader import read_trace
    from bcpfs_radio.traces.summary import as_measured, summary_of

    columns = TraceColumns(
        value=value,
        unit=unit,
        time=time,
        time_unit=time_unit,
        user=user,
        operator=operator,
        users_axis=users_axis,
    )
    measured = as_measured(read_trace(file, columns))
    if plot is not None:
        from bcpfs_radio.traces.plot import plot_trace

        if plot.exists() and plot.samefile(file):
            raise InputError(f"{plot} is the trace itself; give --plot another file")
        plot_trace(measured, plot)
    (print_json if json else _show)(summary_of(measured))


def _how_read(reading: "Reading") -> str:
    from bcpfs_radio.traces.delimited.header import listed
    from bcpfs_radio.traces.values import UNIT_NAMES

    parts = [f"Values: {listed(reading.value, 6)} ({UNIT_NAMES[reading.unit]})"]
    parts.append(f"Time: {reading.time} ({reading.time_unit})" if reading.time else "Time: none")
    if reading.user:
        parts.append(f"Users: {' and '.join(reading.user)}")
    if reading.operator:
        parts.append(f"Operators: {reading.operator}")
    return ". ".join(parts)


def _show(summary: "TraceSummary") -> None:
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, emoji=False, highlight=False)
    by_operator = any(series.operator for series in summary.series)
    table = Table("User", *["Operator"] * by_operator, box=None, pad_edge=False)
    for heading in ("Rows", "Missing", "Duration", "Mean"):
        table.add_column(heading, justify="right")
    for series in summary.series[:_SHOWN_SERIES]:
        mean = "-"
        if isinstance(series.mean_snr_db, float):
            mean = f"{series.mean_snr_db:.2f} dB"
        elif isinstance(series.mean_cqi, float):
            mean = f"CQI {series.mean_cqi:.2f}"
        table.add_row(
            _printable(series.user),
            *[_printable(series.operator or "")] * by_operator,
            f"{series.samples:,}",
            f"{series.missing:,}",
            "-" if series.duration_s is None else f"{round(series.duration_s, 3):,} s",
            mean,
        )
    console.print(f"{summary.format}, {len(summary.series):,} series")
    console.print(_printable(_how_read(summary.columns)), soft_wrap=True)
    console.print(table)
    if len(summary.series) > _SHOWN_SERIES:
        console.print(f"... and {len(summary.series) - _SHOWN_SERIES:,} more; --json lists all.")
    for note in summary.notes:
        console.print(f"Note: {_printable(note)}", soft_wrap=True)


def _printable(text: str) -> str:
    encoding = sys.stdout.encoding
    text = text.encode(encoding, errors="replace").decode(encoding)
    return "".join(c if c.isprintable() else "?" for c in text)


def register(app: typer.Typer) -> None:
    app.command()(trace)
