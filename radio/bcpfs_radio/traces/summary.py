"""What was understood of a trace file, for `bcpfs trace`."""

from pathlib import Path

import msgspec
import numpy as np

from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces.formats.recording import Replay
from bcpfs_radio.traces.reader import read_trace
from bcpfs_radio.traces.series import MeasuredTrace, Reading, Series


class SeriesSummary(msgspec.Struct, frozen=True):
    """Has `mean_snr_db` or `mean_cqi`: the mean of the values present, or null without any."""

    user: str
    operator: str | None
    samples: int
    missing: int
    duration_s: float | None
    mean_snr_db: float | msgspec.UnsetType | None = msgspec.UNSET
    mean_cqi: float | msgspec.UnsetType | None = msgspec.UNSET


class TraceSummary(msgspec.Struct, frozen=True):
    format: str
    series: list[SeriesSummary]
    notes: list[str]
    columns: Reading


def describe_trace(path: str | Path, columns: TraceColumns | None = None) -> TraceSummary:
    """Read a trace and say what it holds."""
    return summary_of(as_measured(read_trace(path, columns)))


def summary_of(trace: MeasuredTrace) -> TraceSummary:
    series = [_of_series(series) for series in trace.series]
    return TraceSummary(trace.format, series, trace.notes, trace.reading)


def _of_series(series: Series) -> SeriesSummary:
    times_ms = series.times_ms
    return SeriesSummary(
        series.user,
        series.operator,
        len(series.values),
        series.missing,
        None if times_ms is None else round(float(times_ms[-1] - times_ms[0]) / 1000, 6),
        **{f"mean_{series.quantity}": series.mean},
    )


def as_measured(trace: MeasuredTrace | Replay) -> MeasuredTrace:
    """A recording as a series for each link, to be shown."""
    if isinstance(trace, MeasuredTrace):
        return trace
    series = []
    for region, snr_micro in enumerate(trace.snr_micro):
        slots, operators, users = snr_micro.shape
        # A recorded zero is a dead channel, which has no value in dB.
        snr_db = 10 * np.log10(np.where(snr_micro > 0, snr_micro / 1e6, np.nan))
        for user, operator in np.ndindex(users, operators):
            names = f"ue-{region * users + user + 1}", f"op{operator + 1}"
            series.append(Series(*names, "snr_db", snr_db[:, operator, user], None))
    slots, operators, users = trace.snr_micro[0].shape
    note = f"replayed exactly: {slots} slots, {operators} operators, {users} users a region"
    return MeasuredTrace("slot recording", series, [note], Reading(["snr_micro"], "micro"))
