"""Where the users stand, what each link loses, and the taps of its fading."""

import numpy as np

from bcpfs.ns3.settings import FadingProfile, Ns3Scenario
from bcpfs_radio.model.fading import Floats

_WAVELENGTH_M = 299_792_458 / 2.12e9  # ns-3's default downlink carrier
_NEAREST_M = 35

# 3GPP TS 36.104, annex B.2: each tap's delay in ns and power in dB.
_PROFILES: dict[FadingProfile, tuple[tuple[int, ...], tuple[float, ...]]] = {
    "flat": ((0,), (0,)),
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}


def taps(fading: FadingProfile) -> Floats:
    """[taps, 2]: the delay in seconds, and the share of the power."""
    delay_ns, power_db = np.array(_PROFILES[fading], np.float64)
    power = 10 ** (power_db / 10)
    return np.column_stack([delay_ns * 1e-9, power / power.sum()])


def doppler_hz(speed_kmh: float) -> float:
    return speed_kmh / 3.6 / _WAVELENGTH_M


def loss_db(scenario: Ns3Scenario) -> Floats:
    """[cells, users], by the macro cell's 128.1 + 37.6 · log10(km). Places are complex metres."""
    cells, homes = scenario.operators, scenario.homes
    ring_m = scenario.site_distance_m / (2 * np.sin(np.pi / max(cells, 2)))
    sites = ring_m * np.exp(2j * np.pi * np.arange(cells) / cells)
    area, turn = np.random.default_rng(scenario.seed).random((2, len(homes)))
    users = sites[homes] + scenario.radius_m * np.sqrt(area) * np.exp(2j * np.pi * turn)
    distance_m = np.maximum(np.abs(users - sites[:, None]), _NEAREST_M)
    loss: Floats = 128.1 + 37.6 * np.log10(distance_m / 1000)
    return loss
