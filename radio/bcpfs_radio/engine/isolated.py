"""Isolated PF: every operator alone with its own users, on the pool's fading and arrivals.

It is also what a live O-DU of the paper's mode falls back on, so one that loses the chain carries
on as if it had never pooled.
"""

import numpy as np

from bcpfs_contracts.edge_chain.scheduling import Averages
from bcpfs_radio.engine.air import Air, Queued
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.references import SlotPf, TtiPf
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import RegionModel


class Isolated(Queued):
    """It decides once a slot on the paper's radio, and otherwise in every TTI and subband."""

    def __init__(self, region: RegionModel) -> None:
        super().__init__(region)
        self._own = region.own
        self.restart(region.scenario)

    def restart(self, scenario: Scenario) -> None:
        """Forget the averages, and decide as often as this scenario's radio allows."""
        home, self._slots_per_s = self.region.home, 1000 / scenario.slot_ms
        self._pf: SlotPf | TtiPf
        if scenario.is_by_tti:
            self._pf = TtiPf.isolated(scenario, home, len(self._own))
        else:
            self._pf = SlotPf(scenario.alpha_inverse, Averages.zeros(len(home)), scenario.profile)
        self._before, self._served_bps = self._pf, np.zeros(len(home))

    def play(self, air: Air) -> Floats:
        self._before = self._pf
        self._pf, self._served_bps = self._play(air, self, None)
        return self._served_bps

    def fall_back(self, air: Air, operator: int, pool: Queued) -> Floats:
        """One operator's part of the slot that was just played, again, on the pool's queues."""
        if pool.buffers.full:
            served_bps: Floats = self._served_bps * self._own[operator]
            return served_bps
        return self._play(air, pool, operator)[1]

    def _play(self, air: Air, queues: Queued, only: int | None) -> tuple[SlotPf | TtiPf, Floats]:
        pf, links = self._before, self._own if only is None else self._own & self._own[only]
        if isinstance(pf, TtiPf):
            after, bits = pf._replace(links=links).play(air.rates, air.present, queues.buffers)
            return after, bits * self._slots_per_s
        pf, users = pf.play(air.reported_bps * links, air.present, queues.backlog_bps)
        return pf, air.by_user(users, air.serve(users, queues.buffers))
