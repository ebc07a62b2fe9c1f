"""Every operator alone with its own users, on a live run's fading and arrivals.

Its averages are also what the paper's O-DU falls back on, so one that loses the chain carries on
as if it had never pooled.
"""

from dataclasses import dataclass

import numpy as np

from bcpfs_contracts.arithmetic.rates import rate_bps
from bcpfs_contracts.edge_chain.scheduling import Averages, Decision, schedule
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.references import TtiPf
from bcpfs_radio.model.traffic import Buffers, Flags
from bcpfs_radio.model.ttis import SlotRates
from bcpfs_radio.scenario.settings import Scenario


@dataclass(frozen=True, slots=True)
class Air:
    """The state of the cell at the start of one slot."""

    slot: int  # of this run, from 1
    snr_micro: Ints  # [operators, users], as the paper's O-DUs report it
    present: Flags  # [users]
    arrived_bits: Ints  # [users]
    backlog_bps: Ints | None  # [users], as the O-DUs know it; None for full buffers


def whole_band_bps(scenario: Scenario, snr_micro: Ints, bandwidth_hz: Ints) -> Ints:
    """The rates that the paper's contracts make of these SNRs."""
    return rate_bps(
        snr_micro,
        model=scenario.model,
        profile=scenario.profile,
        bandwidth_hz=bandwidth_hz,
        cqi_table=scenario.cqi_table,
        cqi_mapping=scenario.cqi_mapping,
    )


class SlotBaseline:
    """On the paper's radio, which stands still for a slot: one decision in each."""

    def __init__(self, scenario: Scenario, home: Ints, operators: int) -> None:
        self._scenario, self._home = scenario, home
        self._own_links = (home, np.arange(len(home)))
        self._own_rates_bps: Ints = np.zeros((operators, len(home)), np.int64)
        self._averages = Averages.zeros(len(home))
        self._local: Decision | None = None

    def play(self, air: Air, bandwidth_hz: Ints, buffers: Buffers) -> Floats:
        """One slot on the baseline's own `buffers`. Returns each user's bit/s."""
        self._own_rates_bps[self._own_links] = whole_band_bps(
            self._scenario, air.snr_micro[self._own_links], bandwidth_hz[self._home]
        )
        backlog_bps = buffers.arrive(air.present, air.arrived_bits)
        isolated = self._decide(air, backlog_bps)
        # The real queues differ from the baseline's, so a fallback needs a decision of its own.
        self._local = isolated if backlog_bps is None else self._decide(air, air.backlog_bps)
        self._averages = isolated.averages
        return self._served(isolated, slice(None), buffers)

    def fall_back(self, operator: int, buffers: Buffers) -> Floats:
        """One operator's part of the last slot again, on the real `buffers`."""
        assert self._local is not None
        return self._served(self._local, slice(operator, operator + 1), buffers)

    def _served(self, decision: Decision, operators: slice, buffers: Buffers) -> Floats:
        served_bps = np.zeros(len(self._home))
        users, rates_bps = decision.selected[operators], decision.rate_bps[operators]
        for user, rate in zip(users.tolist(), rates_bps.tolist(), strict=True):
            if user >= 0:
                served_bps[user] = buffers.serve(user, rate)
        return served_bps

    def _decide(self, air: Air, backlog_bps: Ints | None) -> Decision:
        return schedule(
            self._averages,
            self._own_rates_bps,
            air.present if self._scenario.churn else None,
            profile=self._scenario.profile,
            alpha_inverse=self._scenario.alpha_inverse,
            backlog_bps=backlog_bps,
        )


class TtiBaseline:
    """The same on a channel that moves: a decision in every TTI, on every subband."""

    def __init__(self, scenario: Scenario, home: Ints, operators: int) -> None:
        self._pf = TtiPf.isolated(scenario, home, operators)
        self._slots_per_s = 1000 / scenario.slot_ms
        self._last: tuple[TtiPf, SlotRates, Flags, Floats] | None = None

    def play(self, air: Air, rates: SlotRates, buffers: Buffers) -> Floats:
        buffers.arrive(air.present, air.arrived_bits)
        before = self._pf
        self._pf, bits = before.play(rates, air.present, buffers)
        self._last = (before, rates, air.present, bits)
        return bits * self._slots_per_s

    def fall_back(self, operator: int, buffers: Buffers) -> Floats:
        assert self._last is not None
        before, rates, present, bits = self._last
        own = before.links[operator]
        if not buffers.full:
            _, bits = before._replace(links=before.links & own).play(rates, present, buffers)
        served_bps: Floats = bits * own * self._slots_per_s
        return served_bps
