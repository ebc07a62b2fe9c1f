"""What to simulate in ns-3."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal, get_args

import numpy as np

from bcpfs.cluster.founding import LOCKSTEP_DEADLINE_MS
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.genesis import Fairness, Mode, Rules
from bcpfs_contracts.common.limits import MIN_INSTANT_WINDOW_SLOTS
from bcpfs_ledger.errors import InputError
from bcpfs_radio.engine import odus
from bcpfs_radio.scenario.city import GRIDS, MAX_LOAD_BPS_PER_HZ, PerOperator, per_operator

FadingProfile = Literal["flat", "epa", "eva", "etu"]

BANDWIDTH_HZ = 5_000_000
RBGS = 12
"""Resource block groups in that bandwidth. The program has the same two figures."""
_MAX_USERS = 150
"""A cell's longest period of sounding signals, 320 ms, has room for about so many."""
_MAX_DELAY_SLOTS = 8
"""Weights stay valid for at least ten."""
_MAX_CITY_USERS = 1000

_STEERING_DEFAULTS = {"users": 60, "seconds": 9, "slot_ms": 250, "cqi_period_ms": 20}
_ONLY_STEERING = ("sites", "load_mbps")
_NOT_STEERING = ("radius_m", "site_distance_m", "traffic_kbps", "alpha_inverse")


class _Usual(int):
    """A default that steering replaces."""


@dataclass(frozen=True, kw_only=True)
class Ns3Scenario:
    """Each operator has one LTE cell of 5 MHz, and its users are spread evenly around it.

    In steering each has nine cells in a city, and by default 60 users, 9 s, slots of 250 ms and a
    CQI every 20 ms. Fairness is then always between operators.
    """

    operators: int = 4
    users: int | Sequence[int] = _Usual(3)
    """Of each operator: one count for all, or one for each."""
    seconds: float = _Usual(5)
    seed: int = 1
    speed_kmh: float = 3
    fading: FadingProfile = "eva"
    radius_m: float = 1000
    site_distance_m: float = 0
    """Between neighbouring sites, which stand on a ring. At 0 the cells share one."""
    traffic_kbps: float | None = None
    """Each user's Poisson traffic. None for full buffers."""
    mode: Mode = "instant"
    fairness: Fairness = "users"
    slot_ms: int = _Usual(50)
    delay_ms: int = 15
    """From a report to its certificate, in simulated time."""
    alpha_inverse: int = MIN_INSTANT_WINDOW_SLOTS
    """The PF window in slots, of every column."""
    cqi_period_ms: int = _Usual(2)
    """Between a handset's reports. ns-3's own default is 2, and real stacks have about 20."""
    sites: str = "own"
    """In steering: own, or shared masts."""
    load_mbps: PerOperator = 2.2
    """In steering: the files that each cell is offered, for all operators or for each."""

    def __post_init__(self) -> None:
        for name, in_steering in _STEERING_DEFAULTS.items():
            if isinstance(usual := getattr(self, name), _Usual):
                object.__setattr__(self, name, in_steering if self.is_city else int(usual))
        foreign = _NOT_STEERING if self.is_city else _ONLY_STEERING
        for field in fields(self):
            if field.name in foreign and getattr(self, field.name) != field.default:
                raise InputError(f"{field.name} has no meaning in {self.mode} mode")
        for name, words in (("fading", FadingProfile), ("mode", Mode), ("fairness", Fairness)):
            if getattr(self, name) not in get_args(words):
                choices = ", ".join(get_args(words))
                raise InputError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")
        for name, low, high in (
            ("operators", 1, 10),
            ("slot_ms", 10, 1000),
            ("seconds", self.slot_ms / 1000, 600),
            ("seed", 0, 2**53),
            ("cqi_period_ms", 1, 160),
            ("speed_kmh", 0, 500),
            ("radius_m", 50, 10_000),
            ("site_distance_m", 0, 20_000),
            ("traffic_kbps", 1, 100_000),
            ("delay_ms", 0, _MAX_DELAY_SLOTS * self.slot_ms),
            ("alpha_inverse", MIN_INSTANT_WINDOW_SLOTS if self.mode == "instant" else 2, 10**6),
        ):
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} must be from {low:,} to {high:,}, not {value}")
        counts = self.user_counts
        if len(counts) != self.operators:
            raise InputError(f"users gives {len(counts)} counts for {self.operators} operators")
        most = _MAX_CITY_USERS if self.is_city else _MAX_USERS
        if min(counts) < 1 or sum(counts) > most:
            raise InputError(f"users must be 1 or more for each operator, and {most:,} in all")
        if self.is_city:
            self._check_city()

    def _check_city(self) -> None:
        object.__setattr__(self, "fairness", "operators")
        if self.sites not in GRIDS:
            raise InputError(f"sites must be one of {', '.join(GRIDS)}, not {self.sites!r}")
        most_mbps = MAX_LOAD_BPS_PER_HZ * BANDWIDTH_HZ / 1e6
        loads = per_operator("load_mbps", self.load_mbps, 0.01, most_mbps)
        if isinstance(loads, Sequence) and len(loads) != self.operators:
            raise InputError(f"load_mbps gives {len(loads)} loads for {self.operators} operators")
        object.__setattr__(self, "load_mbps", loads)

    @property
    def is_city(self) -> bool:
        return self.mode == "steering"

    @property
    def user_counts(self) -> list[int]:
        return [self.users] * self.operators if isinstance(self.users, int) else list(self.users)

    @property
    def homes(self) -> Ints:
        """[users]: the index of each one's operator."""
        return np.repeat(np.arange(self.operators), self.user_counts)

    @property
    def slots(self) -> int:
        return round(self.seconds * 1000 / self.slot_ms)

    @property
    def lag_slots(self) -> int:
        return odus.lag_slots(self.delay_ms, self.slot_ms)

    @property
    def rules(self) -> Rules:
        return Rules(
            slot_ms=self.slot_ms,
            deadline_ms=LOCKSTEP_DEADLINE_MS,
            rate_model="cqi",
            alpha_inverse=self.alpha_inverse,
            mode=self.mode,
            fairness=self.fairness,
        )
