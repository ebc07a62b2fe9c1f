"""What every measured trace comes down to: for each user, values against time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import msgspec
import numpy as np

from bcpfs_radio.model.fading import Floats
from bcpfs_radio.trace_columns import Unit

Quantity = Literal["snr_db", "cqi"]


@dataclass(frozen=True)
class Series:
    user: str
    operator: str | None
    quantity: Quantity
    values: Floats  # one per row, in order of time; NaN where missing
    times_ms: Floats | None  # from the file's first row; None where the file has no time

    @property
    def missing(self) -> int:
        return int(np.isnan(self.values).sum())

    @property
    def mean(self) -> float | None:
        """Of the values present, in the series' own unit."""
        return float(np.nanmean(self.values)) if self.missing < len(self.values) else None


class Reading(msgspec.Struct, frozen=True):
    """Which of the file's columns were read, and in what units."""

    value: list[str]
    unit: Unit
    time: str | None = None
    time_unit: str | None = None  # or `date`
    user: list[str] = []
    operator: str | None = None


@dataclass(frozen=True)
class MeasuredTrace:
    format: str
    series: list[Series]
    notes: list[str]  # what the reader assumed or skipped
    reading: Reading


class MeasuredMean:
    """A series as a linear mean SNR. A value holds until the next one, and the series loops.

    `least_snr_micro` is the SNR at which each CQI from 1 up begins.
    """

    def __init__(
        self,
        series: Series,
        period_ms: float,
        least_snr_micro: Sequence[int],
        start_fraction: float = 0.0,
    ) -> None:
        rows = np.arange(len(series.values), dtype=np.float64)
        times_ms: Floats = rows * period_ms if series.times_ms is None else series.times_ms
        distinct_ms = np.unique(times_ms)
        step_ms = float(np.median(np.diff(distinct_ms))) if len(distinct_ms) > 1 else period_ms
        self.duration_ms = float(times_ms[-1] - times_ms[0]) + step_ms
        self._start_ms = start_fraction * self.duration_ms

        present = ~np.isnan(series.values)
        snr = _linear_snr(series.values[present], series.quantity, least_snr_micro)
        # Rows of one instant, such as the streams of one transmission, count as their mean.
        self._times_ms, instant = np.unique(times_ms[present] - times_ms[0], return_inverse=True)
        self._snr: Floats = np.bincount(instant, snr) / np.bincount(instant)

    @cached_property
    def mean_snr(self) -> float:
        held_ms = np.diff(np.concatenate([[0], self._times_ms[1:], [self.duration_ms]]))
        return float(np.average(self._snr, weights=held_ms))

    def at(self, times_ms: Floats) -> Floats:
        within_ms = (times_ms + self._start_ms) % self.duration_ms
        rows = self._times_ms.searchsorted(within_ms + 1e-6, side="right") - 1
        return self._snr.take(rows, mode="clip")


def _linear_snr(values: Floats, quantity: Quantity, least_snr_micro: Sequence[int]) -> Floats:
    if quantity == "snr_db":
        return 10 ** (values / 10)
    # A hair more than the least, to survive rounding.
    snr: Floats = np.interp(values, np.arange(16), [0, *least_snr_micro]) * 1.0001e-6
    return snr
