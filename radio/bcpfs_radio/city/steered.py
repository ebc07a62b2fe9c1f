"""Steering in the city: each operator's real controller places its users and counts its guests."""

from collections.abc import Callable, Sequence

import numpy as np

from bcpfs_node.client.steering.core import Cells, SteeringCore
from bcpfs_radio.city.model import City, CityAir
from bcpfs_radio.city.placement import Asks, with_second_carrier
from bcpfs_radio.city.scheme import CityScheme
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.traffic import Flags


class SteeredScheme(CityScheme):
    """Whoever owns the cores gives them the chain's figures, and sends their reports."""

    def __init__(
        self,
        city: City,
        operators: Sequence[str],
        cores: Sequence[SteeringCore | None],
        user_ids: Ints | None = None,
        clock: Callable[[], float] | None = None,
    ) -> None:
        """An operator with no core admits everyone, and keeps its own users at home.

        By default users have the ids 1, 2, …, and the cores are on the city's own time.
        """
        super().__init__(city, self._steer)
        self.operators, self.cores = operators, cores
        self._user_ids = np.arange(len(city.home)) + 1 if user_ids is None else user_ids
        self._clock = clock or (lambda: self.now_s)
        numbers = np.concatenate([np.arange(k.stop - k.start) + 1 for k in city.cells_of])
        self.cells = Cells([operators[k] for k in city.cell_operator], numbers)

    def crowds_of(self, host: int) -> tuple[Ints, Floats]:
        """The ids of a host's cells, and their crowds in the last slot."""
        own = self.city.cells_of[host]
        return self.cells.ids[own], self.usage.crowd[own]

    def play(self, air: CityAir) -> Floats:
        served_bps = super().play(air)
        usage, count = self.usage, len(self.operators)
        airtime_ms, bits = (
            np.bincount(usage.host * count + usage.home, each, count * count).reshape(count, -1)
            for each in (usage.airtime_ms, usage.bits)
        )
        for k, core in enumerate(self.cores):
            if core is not None:
                for home, name in enumerate(self.operators):
                    core.note_hosted(name, airtime_ms[k, home] / 1000, bits[k, home])
                own = usage.home == k
                figures = (usage.cell, usage.bits, usage.waited_s, usage.rate_bps)
                cell, got, waited_s, rate_bps = (each[own] for each in figures)
                ids = self._user_ids[usage.user[own]]
                core.note_received(self.cells, cell, got, waited_s, rate_bps, ids)
        return served_bps

    def _steer(self, asks: Asks) -> Flags:
        now_s, is_on = self._clock(), asks.at_home
        for k, core in enumerate(self.cores):
            if core is not None:
                rows = asks.home == k
                is_on[rows] = self._choose(core, asks.of(rows), now_s)
        return is_on

    def _choose(self, core: SteeringCore, asks: Asks, now_s: float) -> Flags:
        admits = [host is None or host.admits(core.operator, now_s) for host in self.cores]
        is_away = asks.is_on & ~asks.at_home
        present = np.where(is_away, asks.cell, -1).max(axis=1)
        ids, rates_bps = self._user_ids[asks.user], asks.rate_bps * admits
        if self.city.scenario.carriers == 2:
            scores = core.scores(self.cells, rates_bps, now_s, present, ids, asks.cell)
            return with_second_carrier(scores, asks)
        chosen = core.place(self.cells, rates_bps, now_s, present, ids, asks.cell)[:, None]
        return np.where(chosen < 0, asks.at_home, asks.cell == chosen)
