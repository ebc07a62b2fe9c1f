"""The urban macro (UMa) channel of 3GPP TR 38.901, without its fast fading.

Line of sight and shadowing change along a user's way. Both are read from one long random waveform,
at an offset that the user and the mast give, so they depend on nothing that was asked before.

The height of the surroundings is always 1 m, where the report draws a greater one for some users
above the fourth floor. That moves only the breakpoint of their line-of-sight loss.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcpfs_radio.city.sites import Points, Sites
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import Floats, Singles

_NEAREST_M = 35.0
_CORRELATION_M, _SAMPLE_M, _SAMPLES = 50.0, 2.0, 2**19
_COLUMN, _BEAMWIDTH_DEG, _ELEMENT_DBI, _FLOOR_DB = 10, 65.0, 8.0, 30.0

Reals = NDArray[np.floating[Any]]


def sight_probability(outdoor_m: Reals, user_height_m: Reals) -> Reals:
    """Table 7.4.2-1, of the distance on the ground that lies outdoors."""
    distance = np.maximum(outdoor_m, 18)
    near = 18 / distance
    high = np.maximum((user_height_m - 13) / 10, 0) ** 1.5
    lift = 1 + high * 1.25e-6 * distance * distance * distance * np.exp(distance / -150)
    probability: Reals = (near + np.exp(distance / -63) * (1 - near)) * lift
    return probability


def path_loss_db(
    ground_m: Reals, site_height_m: Reals, user_height_m: Reals, carrier_ghz: Reals, in_sight: Any
) -> Reals:
    """Table 7.4.1-1."""
    rise_squared = np.square(site_height_m - user_height_m)
    log_distance = np.log10(np.square(ground_m) + rise_squared) / 2
    breakpoint_m = 4 * (site_height_m - 1) * (user_height_m - 1) * carrier_ghz / 0.2998
    # The two slopes cross at the breakpoint, so the greater loss is the one that applies.
    far = 40 * log_distance - 9 * np.log10(np.square(breakpoint_m) + rise_squared)
    seen = 28 + np.maximum(22 * log_distance, far)
    hidden = np.maximum(seen, 13.54 + 39.08 * log_distance - 0.6 * (user_height_m - 1.5))
    loss: Reals = np.where(in_sight, seen, hidden) + 20 * np.log10(carrier_ghz)
    return loss


def wall_loss_db(carrier_ghz: Floats) -> Floats:
    """Table 7.4.3-2, [2, carriers]: of a building with low loss, and of one with high loss."""
    glass, coated, concrete = (
        10 ** (-(base + slope * carrier_ghz) / 10) for base, slope in ((2, 0.2), (23, 0.3), (5, 4))
    )
    loss: Floats = 5 - 10 * np.log10([0.3 * glass + 0.7 * concrete, 0.7 * coated + 0.3 * concrete])
    return loss


class Propagation:
    """The gain from every cell to users, antenna included."""

    def __init__(self, sites: Sites, carrier_ghz: Floats, tilt_deg: float) -> None:
        self._sites = sites
        self._height_m = sites.height_m.astype(np.float32)
        self._carrier_ghz = carrier_ghz[sites.operator].astype(np.float32)
        walls_db = wall_loss_db(carrier_ghz[sites.operator])
        self._walls_db = np.vstack([np.zeros(len(sites.mast)), walls_db]).astype(np.float32)
        self._tilt_sine = float(np.sin(np.radians(tilt_deg)))
        self._azimuth_turns = (sites.cell_azimuth_deg / 360).astype(np.float32)
        # Any odd strides do. They set each mast's offsets apart from the others'.
        strides = np.random.default_rng(0).integers(_SAMPLES, size=sites.mast.max() + 1)
        self._strides = strides[sites.mast] | 1

    def gains_db(self, users: NDArray[np.void], places_m: Points, along_m: Floats) -> Singles:
        """[users, cells], for `users.USER` records that are this far along their ways."""
        height_m, indoor_m, loss_db = (
            users[k][:, None] for k in ("height_m", "indoor_m", "loss_db")
        )
        offsets_m = self._sites.area.shortest(places_m[:, None] - self._sites.position_m)
        east, north = offsets_m.real.astype(np.float32), offsets_m.imag.astype(np.float32)
        ground_m = np.maximum(np.sqrt(east * east + north * north), _NEAREST_M)  # [users, sites]

        chance, shadow = self._along_the_way(users["key"], along_m)
        in_sight = chance < sight_probability(ground_m - indoor_m, height_m)
        site_db = -path_loss_db(ground_m, self._height_m, height_m, self._carrier_ghz, in_sight)
        site_db -= shadow * (6 - 2 * in_sight.astype(np.float32))  # its spread is 4 dB in sight
        site_db -= self._walls_db[users["walls"]] + loss_db

        below = np.arctan((self._height_m - height_m) / ground_m)
        site_db += _ELEMENT_DBI + self._column_db(np.sin(below))
        # Table 7.3-1: the element's pattern, in elevation and then in azimuth.
        cells = self._sites.cell_site
        off_turns = (np.arctan2(east, north) / (2 * np.pi)).take(cells, 1) - self._azimuth_turns
        off_turns -= np.rint(off_turns)
        pattern_db = 12 * (360 / _BEAMWIDTH_DEG) ** 2 * np.square(off_turns)
        pattern_db += (12 * np.square(np.degrees(below) / _BEAMWIDTH_DEG)).take(cells, 1)
        gains: Singles = site_db.take(cells, 1) - np.minimum(pattern_db, _FLOOR_DB)
        return gains

    def _column_db(self, sine_below: Reals) -> Reals:
        """The gain of a column of elements half a wavelength apart, steered down by the tilt."""
        phase = np.maximum(np.abs(np.pi / 2 * (sine_below - self._tilt_sine)), 1e-6)
        power = np.square(np.sin(_COLUMN * phase) / np.sin(phase)) / _COLUMN
        gain: Reals = 10 * np.log10(power + 1e-9)
        return gain

    def _along_the_way(self, keys: Ints, along_m: Floats) -> tuple[Singles, Singles]:
        """A uniform and a normal number, each [users, sites]."""
        samples = (along_m / _SAMPLE_M).astype(np.int64)
        both = _waveform().take((keys[:, None] * self._strides + samples[:, None]) & (_SAMPLES - 1))
        return both.real, both.imag


@functools.cache
def _waveform() -> NDArray[np.complex64]:
    """Two periodic processes whose correlation falls as e^(−distance / 50 m).

    The real part is uniform and the imaginary part normal, so that one read from memory gets both.
    """
    from scipy.special import ndtri

    memory = np.exp(-_SAMPLE_M / _CORRELATION_M)
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(_SAMPLES))
    spectrum /= 1 - memory * np.exp(-2j * np.pi * np.fft.rfftfreq(_SAMPLES))
    # By rank, so that this one sample has exactly the distribution.
    uniform = np.empty(_SAMPLES)
    uniform[np.fft.irfft(spectrum).argsort()] = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    both: NDArray[np.complex64] = uniform + 1j * ndtri(np.roll(uniform, _SAMPLES // 2))
    return both.astype(np.complex64)
