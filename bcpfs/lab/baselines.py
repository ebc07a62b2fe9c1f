"""Schedulers to compare with. They have no chain, and so no delay.

Pooled PF is the upper mark. In each of the others, an operator serves only its own users:

max-sum      the highest rate
max-min      the user who has received least so far, whatever its channel
round-robin  the user who has waited longest
"""

from typing import Literal, get_args

import numpy as np

from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_radio.engine.air import Air, Queued
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.references import TtiPf, weights_by_operator
from bcpfs_radio.world import RegionModel

BaselineName = Literal["max-sum", "max-min", "round-robin"]
BASELINES: tuple[BaselineName, ...] = get_args(BaselineName)


class BaselineRule:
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
        backlog_bps: Ints | None = None,
    ) -> Ints:
        """The users served [operators], or -1. As in PF, a zero rate or backlog is passed over."""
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


class Baseline(Queued):
    """It decides once a slot on the paper's radio, and otherwise in every TTI and subband."""

    def __init__(self, region: RegionModel, name: BaselineName) -> None:
        super().__init__(region)
        self._rule, self._own = BaselineRule(name, len(region.users)), region.own

    def play(self, air: Air) -> Floats:
        scenario, buffers, allowed = self.region.scenario, self.buffers, self._own & air.present
        if not scenario.is_by_tti:
            users = self._rule.decide(air.reported_bps * allowed, self.backlog_bps)
            return air.by_user(users, air.serve(users, buffers))
        # [TTIs × subbands, cells, users]
        shape = (len(allowed), -1, len(air.present))
        all_bps, borne_bps = (rates.reshape(shape).swapaxes(0, 1) for rates in air.rates)
        seen_bps, tti_s = all_bps.astype(np.int64) * allowed, scenario.tti_length_ms / 1000
        if buffers.full:
            users = self._rule.advance(seen_bps)
            got_bps = np.take_along_axis(borne_bps, users[..., None], axis=2)
            return air.by_user(users.ravel(), got_bps.ravel() / scenario.ttis)
        bits = np.zeros(len(air.present))
        for seen, borne in zip(seen_bps, borne_bps, strict=True):
            known_bits = buffers.known_bits()
            if not known_bits.any():
                break  # Data arrives only as a slot begins.
            wanted_bps = backlog_bps(known_bits, scenario.ttis, scenario.slot_ms)
            for cell, user in enumerate(self._rule.decide(seen, wanted_bps).tolist()):
                if user >= 0:
                    bits[user] += buffers.send(user, borne.item(cell, user) * tti_s)
        return bits * (1000 / scenario.slot_ms)


class Central(Queued):
    """One PF for all cells, in every TTI and subband."""

    def __init__(self, region: RegionModel) -> None:
        super().__init__(region)
        self._pf = TtiPf.central(region.scenario, region.home, len(region.own))

    def play(self, air: Air) -> Floats:
        scenario, buffers = self.region.scenario, self.buffers
        weights: Floats | float = 1.0
        if scenario.fairness == "operators":
            active = air.present if buffers.full else buffers.known_bits() > 0
            weights = weights_by_operator(self.region.home, active, air.radio.bandwidth_hz)
        self._pf, bits = self._pf.play(air.rates, air.present, buffers, weights)
        return bits * (1000 / scenario.slot_ms)
