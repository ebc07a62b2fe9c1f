"""The few figures that state cannot give afterwards, kept at under a microsecond an update."""

from bisect import bisect_left
from collections import deque

_BOUNDS_MS = (0.5, 1, 2, 3, 5, 7.5, 10, 15, 20, 25, 30, 40, 50, 75, 100, 250, 500, 1000, 2500)
BOUNDS_S = tuple(bound_ms / 1000 for bound_ms in _BOUNDS_MS)
RECENT_KEPT = 240


class Durations:
    """A histogram since the process started, and the latest values themselves."""

    __slots__ = ("counts", "recent_s", "sum_s")

    def __init__(self) -> None:
        self.counts = [0] * (len(BOUNDS_S) + 1)
        """Of values up to each bound and above the one before; the last is of all the rest."""
        self.sum_s = 0.0
        self.recent_s: deque[float] = deque(maxlen=RECENT_KEPT)

    def add(self, duration_s: float) -> None:
        self.counts[bisect_left(BOUNDS_S, duration_s)] += 1
        self.sum_s += duration_s
        self.recent_s.append(duration_s)
