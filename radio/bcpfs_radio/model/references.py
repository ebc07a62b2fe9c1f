"""What the chain is measured against: PF with no chain and no delay.

`SlotPf` is the paper's rule. `TtiPf` decides in every TTI and on every subband, in two ways:

    isolated   each operator alone with its own users: the baseline
    central    one scheduler for all operators, which knows every average at once: the upper mark

Both have the scenario's CSI age, and its window in seconds. As on the chain, an average is frozen
while its user is idle and divided by the weight that it has gathered, and a user is ranked by what
it has data for. A mean also starts as a typical user's, as the chain's weights do: that is worth a
few percent in a short run, which must not pass for a gain of pooling.
"""

from typing import NamedTuple, Self, cast

import numpy as np

from bcpfs_contracts.arithmetic.rates import Profile
from bcpfs_contracts.edge_chain.choice import Ranking, choose
from bcpfs_contracts.edge_chain.instant.commitment import backlog_bps
from bcpfs_contracts.edge_chain.scheduling import Averages, schedule
from bcpfs_contracts.edge_chain.weighting import PRIOR_SLOTS
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Buffers, Flags
from bcpfs_radio.model.ttis import SlotRates
from bcpfs_radio.scenario.settings import Scenario

_ANY_BPS = 2.0**20  # a typical user's mean before anybody has been served


class SlotPf(NamedTuple):
    """The scheduling contract and its memory. Playing a slot gives the next one."""

    alpha_inverse: int
    averages: Averages
    profile: Profile = "default"

    def play(
        self, rates_bps: Ints, present: Flags | None, backlog_bps: Ints | None
    ) -> tuple[Self, Ints]:
        """From rates [cells, users], 0 where there is no link, to each cell's user, or -1."""
        decision = schedule(
            self.averages,
            rates_bps,
            present,
            profile=self.profile,
            alpha_inverse=self.alpha_inverse,
            backlog_bps=backlog_bps,
        )
        return self._replace(averages=decision.averages), decision.selected


class TtiPf(NamedTuple):
    """A scheduler and its memory. Playing a slot gives the next one, and leaves this as it was."""

    scenario: Scenario
    links: Flags  # [operators, users]: who may serve whom
    total_bps: Floats  # [users]: the sum of rates received, each TTI's faded by (1 − α) since
    gathered: Floats  # [users]: the same sum of ones

    @classmethod
    def isolated(cls, scenario: Scenario, home: Ints, operators: int) -> Self:
        links = home == np.arange(operators)[:, None]
        return cls(scenario, links, np.zeros(len(home)), np.zeros(len(home)))

    @classmethod
    def central(cls, scenario: Scenario, home: Ints, operators: int) -> Self:
        links = np.ones((operators, len(home)), np.bool_)
        return cls(scenario, links, np.zeros(len(home)), np.zeros(len(home)))

    def play(
        self, rates: SlotRates, present: Flags, buffers: Buffers, weights: Floats | float = 1.0
    ) -> tuple[Self, Floats]:
        """One slot, after `buffers.arrive`. Returns the next state, and the bits [users] sent."""
        kept = 1 - 1 / (self.scenario.alpha_inverse * self.scenario.ttis)
        if buffers.full:
            total_bps, gathered, bits = self._saturated(rates, present, weights, kept)
        else:
            total_bps, gathered, bits = self._queued(rates, buffers, weights, kept)
        return self._replace(total_bps=total_bps, gathered=gathered), bits

    def _prior(self, weights: Floats | float) -> tuple[Floats, Floats]:
        """What is added to each user's total, and to what it has gathered."""
        scenario = self.scenario
        start = min(PRIOR_SLOTS, scenario.alpha_inverse / 8) * scenario.ttis
        mass = start**3 / (self.gathered + start) ** 2
        # Users who compete are those of one row of `links`: a home's, or all.
        totals_bps, gathered = self.links @ self.total_bps, self.links @ (self.gathered * weights)
        typical_bps = np.where(totals_bps > 0, totals_bps / np.maximum(gathered, 1e-30), _ANY_BPS)
        return mass * weights * typical_bps[self.links.argmax(axis=0)], mass

    def _saturated(
        self, rates: SlotRates, present: Flags, weights: Floats | float, kept: float
    ) -> tuple[Floats, Floats, Floats]:
        operators, ttis, subbands, users = rates.seen_bps.shape
        # Later TTIs count for more, which spares fading every total in every TTI.
        growth = kept ** -np.arange(1.0, ttis + 1)
        fading = np.where(present, kept**ttis, 1)
        gathered = (self.gathered + present * growth.sum()) * fading
        allowed = self.links & present
        prior_bps, mass = self._prior(weights)
        claims = (allowed * (gathered + mass) * weights)[:, None]  # [operators, 1, users]
        # Where an operator can serve nobody, the first user is chosen and must get nothing.
        is_open = np.broadcast_to(allowed[:, None], (operators, subbands, users))
        starts = np.arange(0, is_open.size, users)
        total_bps = self.total_bps + prior_bps
        chosen, got_bps = np.empty((ttis, len(starts)), np.int64), np.empty((ttis, len(starts)))
        worth = np.multiply(rates.seen_bps.swapaxes(0, 1), claims, order="C")
        offered = np.multiply(rates.borne_bps.swapaxes(0, 1), is_open, order="C")
        for tti, row in enumerate(worth.reshape(ttis, -1, users)):
            best = (row / total_bps).argmax(axis=1, out=chosen[tti])
            got_bps[tti] = got = offered[tti].take(starts + best)
            np.add.at(total_bps, best, got * growth[tti])
        added_bps = np.bincount(chosen.ravel(), (got_bps * growth[:, None]).ravel(), users)
        bits = np.bincount(chosen.ravel(), got_bps.ravel() * self._tti_s, users).astype(np.float64)
        return (self.total_bps + added_bps) * fading, gathered, bits

    def _queued(
        self, rates: SlotRates, buffers: Buffers, weights: Floats | float, kept: float
    ) -> tuple[Floats, Floats, Floats]:
        _, ttis, subbands, users = rates.seen_bps.shape
        total_bps, gathered = self.total_bps.copy(), self.gathered
        prior_bps, mass = self._prior(weights)
        bits, tti_s = np.zeros(users), self._tti_s
        # All operators' subbands as the rows of one choice, so each sees what the others left.
        seen_bps = np.multiply(rates.seen_bps.swapaxes(0, 1), self.links[:, None], order="C")
        for tti, rows in enumerate(seen_bps.reshape(ttis, -1, users)):
            known_bits = buffers.known_bits()
            active = known_bits > 0
            if not active.any():
                break  # Data arrives only as a slot begins.
            fading = np.where(active, kept, 1)
            gathered = gathered * fading + active
            # The rule is the same with real weights, and these span more than its integers do.
            ranking = Ranking(cast(Ints, weights * (gathered + mass) / (total_bps + prior_bps)))
            wanted_bps = backlog_bps(known_bits, ttis, self.scenario.slot_ms)
            chosen, _ = choose(rows, ranking, wanted_bps)
            total_bps *= fading
            for row, user in enumerate(chosen.tolist()):
                if user >= 0:
                    borne = rates.borne_bps.item(row // subbands, tti, row % subbands, user)
                    sent_bits = buffers.send(user, borne * tti_s)
                    bits[user] += sent_bits
                    total_bps[user] += sent_bits / tti_s
        return total_bps, gathered, bits

    @property
    def _tti_s(self) -> float:
        return self.scenario.tti_length_ms / 1000


def weights_by_operator(home: Ints, active: Flags, bandwidth_hz: Ints) -> Floats:
    """Fairness between operators: each user's part of its operator's part of the spectrum."""
    counts = np.maximum(np.bincount(home, active, len(bandwidth_hz)), 1)
    weights: Floats = (bandwidth_hz / bandwidth_hz.sum() / counts)[home]
    return weights
