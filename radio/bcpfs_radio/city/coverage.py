"""Where users are and what they receive there: on a map, or along measured drives."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bcpfs_radio.city.cells import BRANCHES
from bcpfs_radio.city.propagation import Propagation
from bcpfs_radio.city.sites import Points, Sites
from bcpfs_radio.model.channel import Ints, Shadowing
from bcpfs_radio.model.fading import Floats, Singles
from bcpfs_radio.scenario.city import CitySettings

USER = np.dtype(
    [
        ("key", np.int64),  # random; it picks the user's shadowing and fading
        ("home", np.int64),
        ("start_s", np.float64),  # when its data came
        ("bits", np.float64),  # infinite for a full buffer
        ("is_steerable", np.bool_),
        ("counts", np.bool_),  # in the results
        ("from_m", np.complex128),  # it goes back and forth between these two places
        ("to_m", np.complex128),
        ("speed_mps", np.float64),
        ("height_m", np.float32),
        ("walls", np.int8),  # 0 outdoors, 1 behind walls of low loss, 2 of high loss
        ("indoor_m", np.float32),
        ("loss_db", np.float32),  # of its building or car, beyond the walls' mean
    ],
    align=True,
)
"""A user for as long as it has data."""
Users = NDArray[np.void]

_THERMAL_DBM_HZ = -174.0
_HOLE_RSRP_DBM, _SUBCARRIER_HZ = -110.0, 15_000
_HOLE_SINR_DB = -6.0


class Coverage(Protocol):
    @property
    def cell_operator(self) -> Ints: ...

    @property
    def hole_snr_db(self) -> float:
        """Under this, a handset looks for another network."""

    def place(self, users: Users, generator: np.random.Generator) -> None:
        """Fill in where these users are and how they move."""

    def snr(self, users: Users, time_s: float) -> Singles:
        """[users, cells]: each cell's mean power over the noise, on one receive branch."""


class MapCoverage:
    def __init__(
        self,
        sites: Sites,
        settings: CitySettings,
        carrier_ghz: Floats,
        bandwidth_hz: Floats,
        walk_kmh: float,
        generator: np.random.Generator,
    ) -> None:
        self.cell_operator: Ints = sites.operator[sites.cell_site]
        noise_dbm_hz = _THERMAL_DBM_HZ + settings.noise_figure_db
        self.hole_snr_db = _HOLE_RSRP_DBM - noise_dbm_hz - 10 * float(np.log10(_SUBCARRIER_HZ))
        self._area, self._settings, self._walk_kmh = sites.area, settings, walk_kmh
        self._propagation = Propagation(sites, carrier_ghz, settings.tilt_deg)
        budget_db = settings.power_dbm - noise_dbm_hz - 10 * np.log10(bandwidth_hz)
        self._budget_db = budget_db[self.cell_operator].astype(np.float32)
        self._hot_spots_m = sites.area.draw(generator, settings.hot_spots)

    def place(self, users: Users, generator: np.random.Generator) -> None:
        settings, count = self._settings, len(users)
        users["from_m"], users["to_m"] = (
            self._places_m(generator, count),
            self._area.draw(generator, count),
        )
        users["counts"] = self._area.counts(users["from_m"])
        is_indoors = generator.random(count) < settings.indoor_fraction
        is_high_loss = generator.random(count) < settings.high_loss_fraction
        is_driving = ~is_indoors & (generator.random(count) < settings.driving_fraction)
        speed_kmh = np.where(is_driving, settings.drive_kmh, ~is_indoors * self._walk_kmh)
        users["speed_mps"] = speed_kmh / 3.6
        # TR 38.901 §7.4.3, in buildings of 4 to 8 floors.
        floor = generator.integers(generator.integers(4, 9, count))
        users["height_m"] = 1.5 + 3 * floor * is_indoors
        users["walls"] = is_indoors * (1 + is_high_loss)
        users["indoor_m"] = is_indoors * generator.uniform(0, 25, (2, count)).min(axis=0)
        spread_db = np.where(is_driving, 5, np.take([0, 4.4, 6.5], users["walls"]))
        users["loss_db"] = generator.normal(0.5 * users["indoor_m"] + 9 * is_driving, spread_db)

    def _places_m(self, generator: np.random.Generator, count: int) -> Points:
        places_m, settings = self._area.draw(generator, count), self._settings
        if settings.hot_spots:
            outward, turn, chance = generator.random((3, count))
            around_m = settings.hot_spot_radius_m * np.sqrt(outward) * np.exp(2j * np.pi * turn)
            hot_m = generator.choice(self._hot_spots_m, count) + around_m
            return np.where(chance < settings.hot_spot_fraction, hot_m, places_m)
        return places_m

    def snr(self, users: Users, time_s: float) -> Singles:
        way_m = users["to_m"] - users["from_m"]
        length_m = np.abs(way_m)
        gone_m = users["speed_mps"] * (time_s - users["start_s"])
        along_m = length_m - np.abs(gone_m % (2 * length_m) - length_m)
        places_m = users["from_m"] + way_m * (along_m / length_m)
        snr_db = self._propagation.gains_db(users, places_m, along_m) + self._budget_db
        snr: Singles = np.exp(snr_db * np.float32(np.log(10) / 10))
        return snr


class MeasuredCoverage:
    """One cell for each operator.

    A measured SINR has the neighbours' interference in it, and the gain of the handset's branches.
    """

    hole_snr_db = _HOLE_SINR_DB - 10 * math.log10(BRANCHES)

    def __init__(
        self, means: Sequence[Shadowing], index: Ints, heard: Floats, speed_kmh: float
    ) -> None:
        """`index` into the means, and `heard`, are [operators, drives]."""
        self.cell_operator: Ints = np.arange(len(index))
        self._means, self._index, self._heard = means, index.T, heard.T / BRANCHES
        self._speed_kmh = speed_kmh

    def place(self, users: Users, generator: np.random.Generator) -> None:
        # A key's remainder is its user's drive. No drive is given twice before all have been.
        drives = len(self._index)
        dealt = np.resize(generator.permutation(drives), len(users))
        users["key"] += dealt - users["key"] % drives
        users["speed_mps"], users["counts"] = self._speed_kmh / 3.6, True

    def snr(self, users: Users, time_s: float) -> Singles:
        drives, time_ms = users["key"] % len(self._index), np.array([1000 * max(time_s, 0)])
        used, places = np.unique(self._index[drives], return_inverse=True)
        now = np.array([self._means[mean].at(time_ms)[0] for mean in used])
        snr: Singles = (now[places] * self._heard[drives]).astype(np.float32)
        return snr
