"""One simulated run in the city: steering on the real contracts, beside what needs no chain."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace

import msgspec
import numpy as np

from bcpfs.lab.pools import LocalChain
from bcpfs.lab.run import (
    ALL_CARRIERS,
    BEST_SIGNAL,
    ISOLATED,
    POOLED,
    ROAMING,
    Run,
    RunTotals,
    slots_of,
)
from bcpfs_contracts.common.events import Crowds
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_node.client.steering.core import SteeringCore
from bcpfs_radio.city import placement
from bcpfs_radio.city.model import CityAir
from bcpfs_radio.city.results import figures_of, speeds_of
from bcpfs_radio.city.scheme import CityScheme
from bcpfs_radio.city.steered import SteeredScheme
from bcpfs_radio.engine.loop import Engine
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.world import World

_SETTLING_S = 10


class SteeringPool(SteeredScheme):
    """Each controller reports after its slot, and gets figures that are `lag_slots` old."""

    def __init__(
        self,
        world: World,
        lag_slots: int = 2,
        kinds: Mapping[str, Callable[..., SteeringCore]] | None = None,
    ) -> None:
        """`kinds` gives some operators another controller than the honest one."""
        region = world.regions[0]
        self.chain = chain = LocalChain(world, region)
        config = chain.state.config
        offers = {
            name: msgspec.structs.replace(config.offers[name], lend_ppm=round(part * WHOLE_PPM))
            for name, part in zip(world.operators, region.city.lent_fraction.tolist(), strict=True)
        }
        config = msgspec.structs.replace(config, offers=config.offers | offers)
        chain.state = replace(chain.state, config=config)
        self._cores = [(kinds or {}).get(k, SteeringCore)(k, config.rules) for k in world.operators]
        super().__init__(region.city, world.operators, self._cores)
        self._under_way: deque[Crowds | None] = deque([None] * (lag_slots - 1))
        self._pooled = 0

    @property
    def pooled_fraction(self) -> float:
        return self._pooled / max(self.slots * len(self._cores), 1)

    def play(self, air: CityAir) -> Floats:
        self._pooled += sum(core.is_pooled(self.now_s) for core in self._cores)
        served_bps, cores = super().play(air), enumerate(self._cores)
        self.chain.apply({c.operator: c.report(self.slots, *self.crowds_of(k)) for k, c in cores})
        self._under_way.append(next((e for e in self.chain.events if isinstance(e, Crowds)), None))
        if figures := self._under_way.popleft():
            for core in self._cores:
                core.accept(figures, self.now_s)
        return served_bps


def play_city(run: Run, world: World, report: Callable[[float], None]) -> RunTotals:
    city, slots = world.regions[0].city, slots_of(world)
    pool = SteeringPool(world, run.lag_slots)
    has_two = run.scenario.carriers == 2
    placements = {
        ISOLATED: placement.alone,
        ROAMING: placement.roaming_in_holes,
        BEST_SIGNAL: placement.best_second_signal if has_two else placement.best_signal,
        ALL_CARRIERS: placement.all_carriers,
    }
    schemes: dict[str, CityScheme] = {POOLED: pool}
    schemes |= {name: CityScheme(city, placements[name]) for name in run.schedulers[1:]}
    engine = Engine(city.airs(), schemes)
    for slot in range(slots):
        engine.play()
        report((slot + 1) / slots)
    if run.plot:
        from bcpfs.lab.city_picture import draw_city

        speeds = {name: speeds_of(scheme) for name, scheme in schemes.items()}
        draw_city(city, world.operators, speeds, run.plot)
    notes = world.notes + pool.chain.notes
    warmup_s = run.scenario.warmup_slots * run.scenario.slot_ms / 1000
    if warmup_s < _SETTLING_S:
        notes.append(
            f"The warm-up is only {warmup_s:g} s, so queues and tolls may not have settled."
        )
    if any(scheme.experience.turned_away for scheme in schemes.values()):
        notes.append("Some files found all their operator's users busy, and count as given up.")
    seen = [scheme.experience for scheme in schemes.values()]
    return RunTotals(
        slots=slots,
        users=world.users,
        homes=[world.operators[home] for home in city.home],
        throughput_kbps=np.array([one.user_bits / one.seconds / 1000 for one in seen]),
        pooled_fraction=pool.pooled_fraction,
        notes=notes,
        dropped_bits={name: round(one.experience.dropped_bits) for name, one in schemes.items()},
        offered_bits=round(seen[0].user_bits.sum() + seen[0].dropped_bits),
        city={k: figures_of(one, schemes[ISOLATED], world.operators) for k, one in schemes.items()},
    )
