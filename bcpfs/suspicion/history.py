"""How strong each operator has said that each user is, over the stretches of a chain's history.

A link's level is the mean, in dB, of its best report in each batch of slots. Peaks are what
proportional fairness serves, so a liar gains nothing by shaving them and keeping the mean.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_radio.model.fading import Floats

BATCH_SLOTS = 16
_MAX_STRETCHES = 16
_FLOOR = 1e-3  # A weaker or a missing report counts as 30 dB below the user's second-best operator.


@dataclass
class _Stretch:
    first_slot: int
    last_slot: int
    batches: int
    sums: Floats  # [2, operators, users]: of the levels in dB, and of ones

    def absorb(self, later: "_Stretch") -> "_Stretch":
        self.sums = _padded(self.sums, later.sums.shape) + later.sums
        self.last_slot, self.batches = later.last_slot, self.batches + later.batches
        return self


class Levels(NamedTuple):
    """Levels in dB, NaN where unknown. A cut lies between two stretches."""

    whole: Floats  # [operators, users]
    rise: Floats  # [cuts, operators, users]: after the cut, less before it
    spans: list[tuple[int, int]]  # the first and last slot of each stretch


class History:
    """At most 16 stretches of equal length, which doubles as the history grows."""

    def __init__(self) -> None:
        self._stretches: list[_Stretch] = []
        self._batches_each = 1

    def add(self, first_slot: int, last_slot: int, peaks: Ints, reporting: Flags) -> None:
        """Take a batch: peak SNRs [operators, users], 0 if left out, and who reported at all.

        Operators and users keep their places from batch to batch; new ones come last.
        """
        if len(peaks) < 2:
            return
        runner_up = np.sort(peaks, axis=0)[-2]
        known = reporting[:, None] & (runner_up > 0)
        level_db = 10 * np.log10(np.maximum(np.maximum(peaks, runner_up * _FLOOR), 1))
        batch = _Stretch(first_slot, last_slot, 1, np.array([level_db * known, known]))
        stretches = self._stretches
        if len(stretches) == _MAX_STRETCHES and stretches[-1].batches == self._batches_each:
            stretches[:] = map(_Stretch.absorb, stretches[::2], stretches[1::2])
            self._batches_each *= 2
        if stretches and stretches[-1].batches < self._batches_each:
            stretches[-1].absorb(batch)
        else:
            stretches.append(batch)

    def levels(self, operators: int, users: int) -> Levels | None:
        """None until there are two batches."""
        if len(self._stretches) < 2:
            return None
        shape = (2, operators, users)
        so_far = np.cumsum([_padded(each.sums, shape) for each in self._stretches], axis=0)
        before, after = so_far[:-1], so_far[-1] - so_far[:-1]
        spans = [(each.first_slot, each.last_slot) for each in self._stretches]
        return Levels(_mean(so_far[-1:])[0], _mean(after) - _mean(before), spans)


def _padded(array: Floats, shape: tuple[int, ...]) -> Floats:
    if array.shape == shape:
        return array
    return np.pad(
        array, [(0, wanted - has) for wanted, has in zip(shape, array.shape, strict=True)]
    )


def _mean(sums: Floats) -> Floats:
    total, count = sums[:, 0], sums[:, 1]
    mean: Floats = total / np.where(count > 0, count, np.nan)
    return mean
