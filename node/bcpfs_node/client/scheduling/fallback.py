"""Plain PF over an operator's own users, for slots without valid weights."""

import numpy as np
from numpy.typing import NDArray

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.edge_chain.choice import MAX_PF_WEIGHT, Ranking

_WINDOW_SLOTS = 100
"""Short, so that a user who lived on a rival's channel soon has just its due on this one."""
_WIDEST_RATIO = 1 << 20


class Fallback:
    """Its arrays are by column. It is kept up in every slot, so that it can take over in any."""

    def __init__(self) -> None:
        self.average_bits: NDArray[np.float64] = np.zeros(0)

    def count(self, bits: Ints, has_data: Flags) -> None:
        self.average_bits += (bits - self.average_bits) * has_data / _WINDOW_SLOTS

    def ranking(self, is_own: Flags) -> Ranking:
        own, weights = self.average_bits[is_own], np.zeros(len(is_own), np.int64)
        own = np.maximum(own, max(own.max(initial=0) / _WIDEST_RATIO, 1e-9))
        weights[is_own] = own.min(initial=np.inf) / own * MAX_PF_WEIGHT
        return Ranking(weights)
