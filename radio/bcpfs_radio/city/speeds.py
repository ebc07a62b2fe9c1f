"""What users felt under one scheme. It takes the same memory however long the run."""

from dataclasses import dataclass

import numpy as np

from bcpfs_radio.city.sites import Area, Points
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats

LEAST_MBPS = 0.1
"""A slower file counts as this fast, or one that got nothing would make every geometric mean 0."""
MAP_SQUARES = 20

_BIN_WIDTH, _BINS = 0.005, 2800  # in ln(speed): up to 120 Gbit/s
BIN_EDGES_MBPS = LEAST_MBPS * np.exp(_BIN_WIDTH * np.arange(_BINS + 1))


class Speeds:
    """A distribution of speeds for each home, and their geometric mean across the map."""

    def __init__(self, operators: int, area: Area | None) -> None:
        self.area = area
        self.counts = np.zeros((operators, _BINS), np.int64)
        self._map_counts = np.zeros((operators, MAP_SQUARES, MAP_SQUARES))
        self._map_logs = np.zeros_like(self._map_counts)

    def add(self, home: Ints, mbps: Floats, places_m: Points) -> None:
        logs = np.log(np.maximum(mbps / LEAST_MBPS, 1))
        np.add.at(self.counts, (home, np.minimum(logs // _BIN_WIDTH, _BINS - 1).astype(int)), 1)
        squares = (home, *self._squares(places_m))
        np.add.at(self._map_counts, squares, 1)
        np.add.at(self._map_logs, squares, logs)

    def geometric_mean(self, home: int | slice = slice(None)) -> float | None:
        """In Mbit/s, as all that follows; None with nothing counted."""
        count = self._map_counts[home].sum()
        return LEAST_MBPS * float(np.exp(self._map_logs[home].sum() / count)) if count else None

    def percentile(self, percent: float, home: int | slice = slice(None)) -> float | None:
        """To within 0.5%."""
        below = np.atleast_2d(self.counts[home]).sum(axis=0).cumsum()
        if not below[-1]:
            return None
        return float(BIN_EDGES_MBPS[below.searchsorted(percent / 100 * below[-1])])

    def map_logs(self) -> tuple[Floats, Floats]:
        """Σ ln(speed / least) and the count, each [operators, squares north, squares east]."""
        return self._map_logs, self._map_counts

    def _squares(self, places_m: Points) -> list[Ints]:
        if self.area is None:
            return [np.zeros(len(places_m), np.int64)] * 2
        places_m, outline_m = self.area.shortest(places_m), self.area.outline_m
        parts = (
            (part(places_m) - part(outline_m).min()) / np.ptp(part(outline_m))
            for part in (np.imag, np.real)
        )
        return [np.clip(MAP_SQUARES * part, 0, MAP_SQUARES - 1).astype(np.int64) for part in parts]


@dataclass
class Experience:
    """Everything that is counted once the warm-up is over."""

    files: Speeds  # user-perceived throughput, of the files that ended
    user_bits: Floats  # [users]
    busy_s: Floats  # [cells]
    seconds: float = 0.0
    guest_bits: float = 0.0  # that a rival carried
    dropped_bits: float = 0.0  # that the files which were given up never got
    given_up: int = 0  # files, with those that found no idle user
    turned_away: int = 0  # files that found no idle user
    moves: int = 0  # to another operator's carrier, before a file or within it
    handovers: int = 0  # between one operator's cells, within a file
