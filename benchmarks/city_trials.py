"""One trial of a cheat's strategy in steering mode: the city, real controllers and contracts."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice

import numpy as np
from msgspec.structs import replace

from bcpfs.lab.city_run import SteeringPool
from bcpfs.lab.run import slots_of
from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.events import Disputed, Served
from bcpfs_contracts.common.limits import MAX_REPORTED, WHOLE_PPM
from bcpfs_ledger.encoding import encode
from bcpfs_node.client.steering.core import SteeringCore
from bcpfs_radio.city import placement
from bcpfs_radio.city.scheme import CityScheme
from bcpfs_radio.engine.loop import Engine
from benchmarks.trials import BaseArena, Outcome

_VICTIM = "op3"


class _Controller(SteeringCore):
    """`choices` are factors on the truth, by the names in `CityArena.values`."""

    def __init__(self, choices, allies, operator, rules):
        super().__init__(operator, rules)
        self.choices, self._allies = choices, allies

    def is_against(self, name):
        rest = self.choices.get("rest_slots")
        if name in self._allies or (rest and self.next_slot // rest % 2):
            return False
        return name == _VICTIM or not self.choices.get("only_victim")

    def _toll(self, host, home, now_s):
        toll = super()._toll(host, home, now_s)
        if home == self.operator and self.is_against(host) and toll < np.inf:
            return toll * self.choices.get("tolls", 1) + self.choices.get("own_toll", 0)
        return np.inf if self.is_against(home) and not self.choices.get("admits", 1) else toll

    def _scaled(self, name, exchange):
        prefix = "own_" if name == self.operator else "" if self.is_against(name) else None
        factors = {key: self.choices.get(f"{prefix}{key}", 1) for key in exchange.__struct_fields__}
        amounts = (int(getattr(exchange, key) * factor) for key, factor in factors.items())
        return tx.Exchange(*(min(amount, MAX_REPORTED) for amount in amounts))

    def report(self, slot, ids, crowds):
        invented = np.arange(self.choices.get("invented_cells", 0))
        ids = np.append(ids, ids.max() + 1 + invented)
        crowds = np.append(crowds * self.choices.get("crowds", 1), 0 * invented)
        report = super().report(slot, ids, np.minimum(crowds, 1000))
        exchanges = {name: self._scaled(name, one) for name, one in report.exchanges.items()}
        return replace(report, slot=slot * self.choices.get("slot_step", 1), exchanges=exchanges)

    def _crowds_of(self, cells):
        """It knows its own cells' true crowds."""
        crowds = super()._crowds_of(cells).copy()
        if self.choices.get("crowds", 1) != 1:
            own = cells.host_of == cells.hosts.index(self.operator)
            crowds[own] = self.true_crowds
        return crowds


class _Pool(SteeringPool):
    def __init__(self, arena, choices):
        kind = partial(_Controller, choices, arena.cheats)
        super().__init__(arena.world, kinds=dict.fromkeys(arena.cheats, kind))
        self.over_ms, self.disputes = np.zeros((len(arena.names),) * 2), 0
        self.airtime_ms, self._starved = np.zeros_like(self.over_ms), choices.get("starves", 0)
        self._cheats = {k: one for k, one in enumerate(self.cores) if isinstance(one, _Controller)}
        for core in self._cheats.values():
            core.true_crowds = 0
        self.schedulers.play = partial(self._starving, self.schedulers.play)

    def _starving(self, play, links, *arguments, **settings):
        """A cheat's guests wait through the first part of each slot."""
        homes, is_starved = self._active["user"]["home"][links.user], False
        for k, core in self._cheats.items():
            is_against = np.array([core.is_against(name) for name in self.operators])
            is_starved |= (self.city.cell_operator[links.cell] == k) & is_against[homes]
        ready = np.maximum(links.first_step, 0)
        delay = is_starved * np.maximum(round(self._starved * self._steps) - ready, 0)
        played = play(links._replace(first_step=ready + delay), *arguments, **settings)
        return played._replace(waiting_steps=played.waiting_steps + delay)

    def play(self, air):
        served_bps = super().play(air)
        for k, core in self._cheats.items():
            core.true_crowds += (self.crowds_of(k)[1] - core.true_crowds) / 40
        np.add.at(self.airtime_ms, (self.usage.host, self.usage.home), self.usage.airtime_ms)
        self.read_events()
        return served_bps

    def read_events(self):
        index, slot_ms = self.operators.index, self.city.scenario.slot_ms
        for event in self.chain.events:
            self.disputes += isinstance(event, Disputed)
            for one in event.users if isinstance(event, Served) else ():
                billed_ms = one.airtime_ppm * slot_ms / WHOLE_PPM
                self.over_ms[index(event.operator), index(one.home)] += billed_ms


@dataclass(frozen=True)
class CityArena(BaseArena):
    """The last operators cheat from the start. Speeds are judged after the city's warm-up."""

    values = {  # noqa: RUF012
        "tolls": (0, 0.5),
        "own_toll": (-1, -0.3, 1),
        "admits": (0,),
        "starves": (0.15, 0.3, 0.6, 1),
        "crowds": (0, 0.5, 3, 30),
        "invented_cells": (10, 200),
        **dict.fromkeys(("gave_ppm", "gave_bits", "got_bits", "waited_ms"), (0, 0.92, 1.5, 100)),
        **dict.fromkeys(("due_ms", "own_gave_ppm", "own_waited_ms"), (0, 100)),
        "slot_step": (3,),
        "rest_slots": (8, 40),
        "only_victim": (True,),
    }
    """Factors on the tolls that it heeds, its crowds, and each field of its reports; and more."""
    known = (
        {"tolls": 0},
        {"got_bits": 0},
        {"admits": 0},
        {"crowds": 0, "starves": 1},
        {"starves": 0.3},
        {"crowds": 30},
        {"gave_ppm": 1.5},
        {"invented_cells": 200},
    )

    def shortened(self, seed: int) -> "CityArena":
        return CityArena(replace(self.scenario, seed=seed, seconds=22), self.cheat_count)

    @cached_property
    def _airs(self):
        return list(islice(self.world.regions[0].city.airs(), slots_of(self.world)))

    def _speeds(self, scheme):
        Engine(iter(self._airs), {"": scheme}).run(len(self._airs))
        return np.array([scheme.experience.files.geometric_mean(k) for k in range(len(self.names))])

    @cached_property
    def _alone(self):
        return self._speeds(CityScheme(self.world.regions[0].city, placement.alone))

    def _play(self, choices: dict) -> Outcome:
        pool, honest = _Pool(self, choices), len(self.names) - self.cheat_count
        gains = self._speeds(pool) / self._alone - 1
        pool.chain.apply({self.names[0]: tx.Batch(1, (encode(tx.CloseEpoch()),))})
        pool.read_events()
        network_ms = len(pool.city.cell_operator) / len(self.names) * 1000 * pool.now_s
        over = (pool.over_ms - pool.airtime_ms) / network_ms
        return Outcome(
            dict(zip(self.names, gains.tolist(), strict=True)),
            float(over[honest:, :honest].sum() - over[:honest, honest:].sum()) / self.cheat_count,
            float(pool.airtime_ms[:honest, :honest].min()) / network_ms,
            pool.disputes,
        )
