"""Percentiles of latency in constant memory, for runs that never end."""

import math

import msgspec
import numpy as np

from bcpfs_radio.model.fading import Floats

_FLOOR = 0.01
_BINS_PER_E = 200  # so each bin is 0.5% wide
_BINS = 3400  # up to 240,000


class LatencyPercentiles(msgspec.Struct, frozen=True):
    """In the unit of the field that holds them; None before the first sample."""

    p50: float | None
    p99: float | None
    max: float | None


class LatencyHistogram:
    def __init__(self) -> None:
        self._counts = np.zeros(_BINS, np.int64)
        self._max = 0.0

    def add(self, latency: float) -> None:
        place = int(math.log(max(latency / _FLOOR, 1)) * _BINS_PER_E)
        self._counts[min(place, _BINS - 1)] += 1
        self._max = max(self._max, latency)

    def add_many(self, latencies: Floats) -> None:
        places = np.log(np.maximum(latencies / _FLOOR, 1)) * _BINS_PER_E
        np.add.at(self._counts, np.minimum(places.astype(np.int64), _BINS - 1), 1)
        self._max = float(latencies.max(initial=self._max))

    def summary(self) -> LatencyPercentiles:
        below = self._counts.cumsum()
        if not below[-1]:
            return LatencyPercentiles(None, None, None)
        places = below.searchsorted(np.array([0.5, 0.99]) * below[-1])
        middles = np.minimum(_FLOOR * np.exp((places + 0.5) / _BINS_PER_E), self._max)
        p50, p99 = middles.round(3).tolist()
        return LatencyPercentiles(p50, p99, round(self._max, 3))
