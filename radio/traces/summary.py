"""What was understood of a trace file, for `bcpfs trace`."""

from pathlib import Path

import msgspec
import numpy as np

from radio.traces.reader import read_trace
from radio.traces.replay import Replay
from radio.traces.series import Series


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


def describe_trace(path: str | Path) -> TraceSummary:
    """Read a trace and say what it holds."""
    trace = read_trace(path)
    if isinstance(trace, Replay):
        slots, operators, users = trace.snr_micro[0].shape
        note = f"replayed exactly: {slots} slots, {operators} operators, {users} users a region"
        return TraceSummary("slot recording", _of_replay(trace), [note])
    return TraceSummary(trace.format, [_of_series(series) for series in trace.series], trace.notes)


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


def _of_replay(replay: Replay) -> list[SeriesSummary]:
    summaries = []
    for region, snr_micro in enumerate(replay.snr_micro):
        slots, operators, users = snr_micro.shape
        # A recorded zero is a dead channel, which has no value in dB.
        alive = (snr_micro > 0).sum(axis=0)
        total_db = (10 * np.log10(np.where(snr_micro > 0, snr_micro / 1e6, 1))).sum(axis=0)
        for user, operator in np.ndindex(users, operators):
            count = int(alive[operator, user])
            mean_db = float(total_db[operator, user]) / count if count else None
            names = f"ue-{region * users + user + 1}", f"op{operator + 1}"
            summaries.append(SeriesSummary(*names, slots, slots - count, None, mean_db))
    return summaries
