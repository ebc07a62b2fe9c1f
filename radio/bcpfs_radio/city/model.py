"""A scenario's city: its cells, its registered users, and the files that they ask for."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.city.coverage import USER, Coverage, MapCoverage, MeasuredCoverage, Users
from bcpfs_radio.city.site_file import read_sites
from bcpfs_radio.city.sites import Sites, hexagonal_grids
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats, Singles
from bcpfs_radio.model.seeds import Seeds, Stream
from bcpfs_radio.scenario.city import GRIDS, MAX_CITY_CELLS, MAX_LOAD_BPS_PER_HZ, PerOperator
from bcpfs_radio.scenario.settings import MAX_SCENARIO_USERS, Scenario
from bcpfs_radio.traces.assignment import TraceAssignment

_OPERATORS, _USERS_A_CELL = 4, 20
_LOAD_MBPS, _LOADED_HZ = 22, 20e6  # the usual load, which keeps cells half busy
_WALK_KMH = 3.0
_MOST_FILES_A_SLOT = 5000


class CityAir(NamedTuple):
    """The users whose data comes in one slot, in order of time. Never change them in place."""

    users: Users
    snr: Singles
    """[users, cells], as they last measured it: a slot before."""


@dataclass(frozen=True)
class City:
    scenario: Scenario
    seeds: Seeds
    coverage: Coverage
    sites: Sites | None  # None on measured drives
    carrier_ghz: Floats  # [operators]
    bandwidth_hz: Floats
    load_mbps: Floats  # of files, offered to each cell
    full_buffers: Ints  # users
    lent_fraction: Floats
    home: Ints  # [users]
    notes: list[str]

    @property
    def operators(self) -> int:
        return len(self.bandwidth_hz)

    @property
    def cell_operator(self) -> Ints:
        return self.coverage.cell_operator

    @functools.cached_property
    def cells_of(self) -> list[slice]:
        """Each operator's."""
        ends = np.bincount(self.cell_operator).cumsum().tolist()
        return list(map(slice, [0, *ends], ends))

    def airs(self) -> Iterator[CityAir]:
        """Slot after slot, for an engine."""
        return map(self._arrivals, itertools.count(1))

    def _arrivals(self, slot: int) -> CityAir:
        settings, slot_s = self.scenario.city, self.scenario.slot_ms / 1000
        generator, start_s = self.seeds.generator(Stream.CITY_USERS, slot), (slot - 1) * slot_s
        file_bits, operators = 8e6 * settings.file_mb, np.arange(self.operators)
        offered_bits = np.bincount(self.cell_operator) * self.load_mbps * 1e6 * slot_s
        fetching = generator.permutation(
            operators.repeat(generator.poisson(offered_bits / file_bits))
        )
        backlogged = operators.repeat(self.full_buffers if slot == 1 else 0)

        users = np.zeros(len(backlogged) + len(fetching), USER)
        users["key"] = generator.integers(2**20, 2**40, size=len(users))
        users["home"] = np.concatenate([backlogged, fetching])
        users["is_steerable"] = generator.random(len(users)) < settings.steerable_fraction
        users["bits"], files = np.inf, users[len(backlogged) :]
        files["bits"] = file_bits
        files["start_s"] = start_s + slot_s * np.sort(generator.random(len(files)))
        self.coverage.place(users, generator)
        return CityAir(users, self.coverage.snr(users, start_s - slot_s / 2))


def build_city(
    scenario: Scenario, replication: int = 0, drives: TraceAssignment | None = None, rings: int = 1
) -> City:
    """Each replication has grids, users and files of its own. Raises InputError.

    `rings` holds where the scenario gives none.
    """
    settings, seeds = scenario.city, Seeds(scenario.seed, 0, replication)
    generator = seeds.generator(Stream.CITY_SITES)
    carrier_ghz: PerOperator = scenario.carrier_ghz
    bandwidth_mhz: PerOperator = scenario.bandwidth_hz / 1e6
    sites, notes = None, []
    if drives:
        operators, notes = drives.operators, [*drives.notes]
        if not drives.per_operator:
            notes.append("the traces name no operators, so a user hears them all alike")
    elif scenario.sites in (None, *GRIDS):
        operators = scenario.operators or _operators_listed(scenario)
        own = None if scenario.sites == "shared" else generator
        rings = scenario.rings or rings
        sites = hexagonal_grids(operators, rings, settings.spacing_m, settings.height_m, own)
    else:
        sites, carrier_ghz, bandwidth_mhz, notes = read_sites(str(scenario.sites), scenario)
        operators = len(carrier_ghz)
    if sites and (cells := len(sites.cell_site)) > MAX_CITY_CELLS:
        raise InputError(f"{cells:,} cells are more than the limit of {MAX_CITY_CELLS:,}")

    carriers = _each("carrier_ghz", settings.carrier_ghz or carrier_ghz, operators)
    bandwidth_hz = 1e6 * _each("bandwidth_mhz", settings.bandwidth_mhz or bandwidth_mhz, operators)
    coverage: Coverage
    if drives:
        coverage = MeasuredCoverage(*drives.region(0), scenario.speed_kmh or settings.drive_kmh)
    else:
        assert sites
        walk_kmh = _WALK_KMH if scenario.speed_kmh is None else scenario.speed_kmh
        coverage = MapCoverage(sites, settings, carriers, bandwidth_hz, walk_kmh, generator)
    users, full_buffers = _population(scenario, np.bincount(coverage.cell_operator), drives)
    load_mbps = bandwidth_hz * _LOAD_MBPS / _LOADED_HZ * (not full_buffers.any())
    if scenario.load_mbps is not None:
        load_mbps = _each("load_mbps", scenario.load_mbps, operators)
    _check_traffic(load_mbps, bandwidth_hz, full_buffers, users)
    files = load_mbps[coverage.cell_operator].sum() * scenario.slot_ms / 8000 / settings.file_mb
    if files > _MOST_FILES_A_SLOT:
        raise InputError(
            f"{files:,.0f} files a slot are more than the limit of {_MOST_FILES_A_SLOT:,}: "
            "raise file_mb in [city], or shorten the slot"
        )
    return City(
        scenario=scenario,
        seeds=seeds,
        coverage=coverage,
        sites=sites,
        carrier_ghz=carriers,
        bandwidth_hz=bandwidth_hz,
        load_mbps=load_mbps,
        full_buffers=full_buffers,
        lent_fraction=_each("lend_percent", settings.lend_percent, operators) / 100,
        home=np.arange(operators).repeat(users),
        notes=notes,
    )


def _operators_listed(scenario: Scenario) -> int:
    city = scenario.city
    values = (scenario.load_mbps, city.carrier_ghz, city.bandwidth_mhz, city.full_buffers)
    return next((len(each) for each in values if isinstance(each, Sequence)), _OPERATORS)


def _each(name: str, value: PerOperator, operators: int) -> Floats:
    if isinstance(value, Sequence) and len(value) != operators:
        raise InputError(f"{name} lists {len(value)} operators, but the city has {operators}")
    return np.full(operators, value, np.float64)


def _population(
    scenario: Scenario, cells: Ints, drives: TraceAssignment | None
) -> tuple[Ints, Ints]:
    """Each operator's registered users, and how many of them have full buffers."""
    operators, is_loaded = len(cells), scenario.load_mbps is not None
    asked = _each("full_buffers", scenario.city.full_buffers, operators)
    full_buffers = np.rint(cells * asked).astype(np.int64)
    are_drivers = drives and not is_loaded and not full_buffers.any()
    if scenario.users:
        users = _each("users", scenario.users, operators).astype(np.int64)
    elif drives and are_drivers:
        users = np.bincount(np.arange(drives.users) % operators, minlength=operators)
    elif full_buffers.any() and not is_loaded:
        users = full_buffers
    else:
        spare = max(MAX_SCENARIO_USERS - int(full_buffers.sum()), 0) // cells.sum()
        users = full_buffers + cells * min(_USERS_A_CELL, spare)
    if (count := users.sum()) > MAX_SCENARIO_USERS:
        raise InputError(f"{count:,} users are more than the limit of {MAX_SCENARIO_USERS:,}")
    return users, users if are_drivers else full_buffers


def _check_traffic(
    load_mbps: Floats, bandwidth_hz: Floats, full_buffers: Ints, users: Ints
) -> None:
    if not load_mbps.any() and not full_buffers.any():
        raise InputError("the city has no traffic: give load_mbps, or full_buffers in [city]")
    for operator, most_mbps in enumerate(MAX_LOAD_BPS_PER_HZ * bandwidth_hz / 1e6):
        if load_mbps[operator] > most_mbps:
            raise InputError(
                f"load_mbps of {load_mbps[operator]:g} is more than op{operator + 1}'s limit of "
                f"{most_mbps:g}, which is {MAX_LOAD_BPS_PER_HZ:g} bit/s for each Hz of its band"
            )
        if full_buffers[operator] + (load_mbps[operator] > 0) > users[operator]:
            raise InputError(
                f"op{operator + 1} has {users[operator]:,} users, which is too few for its "
                f"{full_buffers[operator]:,} full buffers and its files: raise users"
            )
