"""Schedulers to compare with. In each, an operator serves only its own users.

max-sum      the highest rate
max-min      the user who has received least so far, whatever its channel
round-robin  the user who has waited longest
"""

from typing import Literal, get_args

import numpy as np

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints

BaselineName = Literal["max-sum", "max-min", "round-robin"]
BASELINES: tuple[BaselineName, ...] = get_args(BaselineName)


class Baseline:
    def __init__(self, name: BaselineName, users: int) -> None:
        self._name = name
        # Bit/s received for max-min, the last slot served for round-robin: the lowest goes next.
        self._had = np.zeros(users)
        self._slot = 0

    def advance(self, rate_bps: Ints) -> Ints:
        """The users served [slots, operators], or -1, when all of them have data."""
        if self._name == "max-sum":
            return np.where(rate_bps.any(axis=2), rate_bps.argmax(axis=2), -1)
        return np.array([self.decide(rates) for rates in rate_bps])

    def decide(
        self,
        rate_bps: Ints,  # [operators, users]; 0 outside the user's own operator
        active: Flags | None = None,
        backlog_bps: Ints | None = None,
    ) -> Ints:
        """The users served [operators], or -1. As in PF, a zero rate or backlog is passed over."""
        if active is not None:
            rate_bps = rate_bps * active
        if backlog_bps is not None:
            rate_bps = np.minimum(rate_bps, backlog_bps)
        order = -rate_bps if self._name == "max-sum" else np.where(rate_bps, self._had, np.inf)
        first = order.argmin(axis=1)
        granted = rate_bps[np.arange(len(first)), first]
        serving = granted > 0
        served = first[serving]
        self._slot += 1
        if self._name == "round-robin":
            self._had[served] = self._slot
        else:
            self._had[served] += granted[serving]
        return np.where(serving, first, -1)
