"""Fading across frequency: subbands that are the more alike, the shorter the echoes.

With an exponential power delay profile of RMS spread τ, amplitudes Δf apart are correlated by

    E[h(f + Δf) · h*(f)] = 1 / (1 + j·2π·Δf·τ)

Each link is a sum of independent Rayleigh paths, one for each eigenvector of that matrix which
carries power: a handful in a narrow band, however many subbands it is cut into.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bcpfs_radio.model.fading import BlockPaths, ClarkeFading, Floats, Singles
from bcpfs_radio.model.seeds import Seeds
from bcpfs_radio.scenario.settings import Scenario

_POWER_KEPT = 0.999


class Paths(Protocol):
    def parts(self, times_ms: Floats) -> list[Singles]:
        """The in-phase and the quadrature part of each, [times, paths], of mean power 1 in all."""

    def holds(self, from_ms: float, to_ms: float) -> bool: ...


def mixing(subbands: int, bandwidth_hz: int, delay_spread_ns: float) -> NDArray[np.complex128]:
    """[subbands, paths]: what each path adds to the amplitude at each subband's centre."""
    centres_hz = np.arange(subbands) * bandwidth_hz / subbands
    apart_hz = centres_hz[:, None] - centres_hz
    powers, shapes = np.linalg.eigh(1 / (1 + 2j * np.pi * apart_hz * delay_spread_ns * 1e-9))
    powers, shapes = powers[::-1], shapes[:, ::-1]
    paths = min(int((powers.cumsum() < _POWER_KEPT * subbands).sum()) + 1, subbands)
    # An eigenvector's phase is the library's choice, and a seed's channel must not depend on it.
    mixed = (shapes * np.exp(-1j * np.angle(shapes[0])))[:, :paths] * np.sqrt(powers[:paths])
    scaled: NDArray[np.complex128] = mixed / np.linalg.norm(mixed, axis=1, keepdims=True)
    return scaled


class SelectiveFading:
    def __init__(self, paths: Paths, mixed: NDArray[np.complex128]) -> None:
        self._paths = paths
        self._subbands, self._paths_per_link = mixed.shape
        real = np.block([[mixed.real, -mixed.imag], [mixed.imag, mixed.real]])
        self._mixing = real.astype(np.float32)

    def subband_gains(self, times_ms: Floats) -> Singles:
        shape = (len(times_ms), self._paths_per_link, -1)
        parts = [part.reshape(shape) for part in self._paths.parts(times_ms)]
        powers = np.square(self._mixing @ np.concatenate(parts, axis=1))
        gains: Singles = powers[:, : self._subbands] + powers[:, self._subbands :]
        return gains

    def gains(self, times_ms: Floats, links: slice = slice(None)) -> Floats:
        means: Floats = self.subband_gains(times_ms)[:, :, links].mean(axis=1, dtype=np.float64)
        return means

    def holds(self, from_ms: float, to_ms: float) -> bool:
        return self._paths.holds(from_ms, to_ms)


def selective_fading(scenario: Scenario, seeds: Seeds, links: int) -> SelectiveFading:
    mixed = mixing(scenario.subband_count, scenario.bandwidth_hz, scenario.delay_spread_ns)
    paths = links * mixed.shape[1]
    if scenario.doppler_hz is None:
        return SelectiveFading(BlockPaths(seeds, paths, scenario.coherence_ms), mixed)
    return SelectiveFading(ClarkeFading(seeds, paths, scenario.doppler_hz), mixed)
