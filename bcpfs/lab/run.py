"""What one simulated run is asked to do, and what it finds."""

from dataclasses import dataclass, field
from pathlib import Path

from bcpfs.lab.baselines import BASELINES
from bcpfs_contracts.common.limits import MAX_FAIRNESS_ALPHA, MIN_FAIRNESS_ALPHA, PROPORTIONAL
from bcpfs_ledger.errors import InputError
from bcpfs_radio.city.results import SchemeFigures
from bcpfs_radio.engine import loop, odus
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import World

POOLED, ISOLATED, CENTRAL, POLICY = loop.POOLED, loop.ISOLATED, "central", "policy"
ROAMING, BEST_SIGNAL, ALL_CARRIERS = "roaming-in-holes", "best-signal", "all-carriers"
MAX_DELAY_MS = 600_000
_CITY_S = 60


def slots_of(world: World) -> int:
    """A slot of many TTIs costs more, and has more fades in it, so fewer are the default."""
    if world.scenario.is_city:
        return world.slots or 1000 * _CITY_S // world.scenario.slot_ms
    return world.slots or (2000 if world.scenario.is_by_tti else 10_000)


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    replication: int = 0
    baselines: bool = False
    delay_ms: float = 0.0  # from a report until its grant, or its weights, can be used
    grants: Path | None = None
    policy: Path | None = None
    fairness_alpha: float = 1.0
    fresh_users: bool = False  # whether each replication has users of its own
    plot: Path | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.delay_ms <= MAX_DELAY_MS:
            raise InputError(f"delay_ms must be from 0 to {MAX_DELAY_MS:,}, not {self.delay_ms}")
        low, high = MIN_FAIRNESS_ALPHA / PROPORTIONAL, MAX_FAIRNESS_ALPHA / PROPORTIONAL
        if not low <= self.fairness_alpha <= high:
            raise InputError(
                f"fairness_alpha must be from {low:g} to {high:g}, not {self.fairness_alpha}"
            )
        if self.alpha_thousandths and self.scenario.profile == "solidity":
            raise InputError("the solidity profile is PF alone: it takes no fairness_alpha")
        if self.scenario.is_city:
            if self.grants or self.policy or self.alpha_thousandths:
                raise InputError(
                    "steering leaves each cell its PF: it takes no grants, policy or fairness_alpha"
                )
            if self.scenario.model != "shannon":
                raise InputError("the city has a link model of its own: it takes no rate_model")
        elif self.plot:
            raise InputError("plot draws a city, so it needs the mode steering")
        elif self.fresh_users and (self.scenario.traces or self.scenario.mean_snr):
            raise InputError("a trace or mean_snr fixes the users, so there are no fresh ones")
        if self.grants and self.scenario.mode == "instant":
            raise InputError("instant mode certifies weights, so there are no grants to write")

    @property
    def alpha_thousandths(self) -> int | None:
        """As a region's config holds it: None for PF."""
        thousandths = round(self.fairness_alpha * PROPORTIONAL)
        return None if thousandths == PROPORTIONAL else thousandths

    @property
    def is_the_papers(self) -> bool:
        """Whether both the rule and the radio are the paper's own."""
        scenario = self.scenario
        return not (scenario.is_by_tti or scenario.fairness != "users" or self.alpha_thousandths)

    @property
    def lag_slots(self) -> int:
        return odus.lag_slots(self.delay_ms, self.scenario.slot_ms)

    @property
    def schedulers(self) -> tuple[str, ...]:
        if self.scenario.is_city:
            bound = (ALL_CARRIERS,) if self.baselines else ()
            return (POOLED, ISOLATED, ROAMING, BEST_SIGNAL, *bound)
        return (
            POOLED,
            ISOLATED,
            *(() if self.is_the_papers else (CENTRAL,)),
            *((POLICY,) if self.policy else ()),
            *(BASELINES if self.baselines else ()),
        )


@dataclass(frozen=True)
class RunTotals:
    slots: int  # summed over regions
    users: list[str]
    homes: list[str]
    throughput_kbps: Floats  # [schedulers, users]
    pooled_fraction: float
    notes: list[str]
    dropped_bits: dict[str, int] = field(default_factory=dict)  # by scheduler
    offered_bits: int = 0
    city: dict[str, SchemeFigures] = field(default_factory=dict)
