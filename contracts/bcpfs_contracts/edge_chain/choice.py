"""Choosing by certified weights: the rule that O-DUs apply, and that the contract checks.

On each subband in turn, serve the user with the highest

    min(rate, backlog left) · weight

and the lowest column in a tie. Users who are held back compete only where that is 0 for all the
rest, and where it is 0 for them too, nobody is served. With rates below 2^32 and weights below
2^31 nothing overflows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints

MAX_RATE_BPS = 2**32 - 1
MAX_PF_WEIGHT = 2**31 - 1

Rates = NDArray[np.int64] | NDArray[np.uint32]


class Ranking(NamedTuple):
    """The weights as they apply on one operator's channel: int64 [users]."""

    weights: Ints
    reserve: Ints | None = None
    """Those of the users who are held back, who have 0 in `weights`."""

    @classmethod
    def of(cls, weights: Ints, held: Flags | None, closed: Flags | None) -> "Ranking":
        if closed is not None:
            weights = weights * ~closed
        return cls(weights) if held is None else cls(weights * ~held, weights * held)


def choose(
    rates_bps: Rates, ranking: Ranking, backlog_bps: Rates | None = None
) -> tuple[Ints, Ints]:
    """From rates [subbands, users], each subband's column, or -1, and the rate served.

    With full buffers the subbands are independent, so the rows may be those of many TTIs.
    """
    if len(rates_bps) == 1 and rates_bps.size:
        row = rates_bps[0] if backlog_bps is None else np.minimum(rates_bps[0], backlog_bps)
        column, rate_bps = _best_of_row(row, ranking)
        return np.array([column]), np.array([rate_bps])
    if backlog_bps is None:
        return _best(rates_bps, ranking)
    columns, served_bps = _best(np.minimum(rates_bps, backlog_bps), ranking)
    chosen = columns.tolist()
    if len(set(chosen)) == len(chosen):
        return columns, served_bps
    left = backlog_bps.copy()
    for subband, (column, rate_bps) in enumerate(zip(chosen, served_bps.tolist(), strict=True)):
        # Backlogs only fall, so a choice stands unless its own user has less left than it takes.
        if column >= 0 and left.item(column) < rate_bps:
            column, rate_bps = _best_of_row(np.minimum(rates_bps[subband], left), ranking)
            columns[subband], served_bps[subband] = column, rate_bps
        if column >= 0:
            left[column] = left.item(column) - rate_bps
    return columns, served_bps


def _best_of_row(rates_bps: Rates, ranking: Ranking) -> tuple[int, int]:
    """`_best` for one subband, with fewer calls to NumPy, which cost more than the arithmetic."""
    for weights in ranking:
        if weights is not None:
            priority = rates_bps * weights
            if priority.item(column := int(priority.argmax())):
                return column, rates_bps.item(column)
    return -1, 0


def _best(rates_bps: Rates, ranking: Ranking) -> tuple[Ints, Ints]:
    rows, users = rates_bps.shape
    if not users:
        return np.full(rows, -1), np.zeros(rows, np.int64)
    priority = rates_bps * ranking.weights
    columns = priority.argmax(axis=1)
    places = np.arange(0, rows * users, users) + columns
    served_bps = rates_bps.ravel()[places].astype(np.int64)
    highest = priority.ravel()[places]
    if 0 in highest.tolist():
        free = highest == 0
        columns[free], served_bps[free] = -1, 0
        if ranking.reserve is not None:
            columns[free], served_bps[free] = _best(rates_bps[free], Ranking(ranking.reserve))
    return columns, served_bps
