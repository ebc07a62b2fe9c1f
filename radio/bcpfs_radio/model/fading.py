"""Small-scale fading: the power gain, of mean 1, of each link at any moment.

A gain depends only on the seed, the link and the time. It doesn't matter in what order or in what
batches times are asked for, which is what lets a live run and a simulation see the same channel.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from bcpfs_radio.model.seeds import Seeds, Stream

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
F = TypeVar("F", np.float32, np.float64)


class Fading(Protocol):
    def gains(self, times_ms: Floats, links: slice = ...) -> Floats:
        """The power gains [times, links], over the whole band."""

    def subband_gains(self, times_ms: Floats) -> Singles:
        """[times, subbands, links]; fading that is flat in frequency gives one subband."""

    def holds(self, from_ms: float, to_ms: float) -> bool:
        """Whether every gain is the same at both times."""


class NoFading:
    def __init__(self, links: int) -> None:
        self._ones = np.ones(links)

    def gains(self, times_ms: Floats, links: slice = slice(None)) -> Floats:
        return np.tile(self._ones[links], (len(times_ms), 1))

    def subband_gains(self, times_ms: Floats) -> Singles:
        return self.gains(times_ms).astype(np.float32)[:, None]

    def holds(self, from_ms: float, to_ms: float) -> bool:
        return True


class _Blocks:
    """Values that are drawn anew every coherence time."""

    _PAGE_VALUES = 32_768
    _NUDGE = 1e-9  # keeps a time on a block's edge, such as 3 × 0.1 ms, out of the block before

    def __init__(
        self, draw: Callable[[int, tuple[int, int]], Floats], columns: int, coherence_ms: float
    ) -> None:
        """`draw` gives the page of a number, in a shape."""
        self._coherence_ms = coherence_ms
        self._page_blocks = blocks = max(1, self._PAGE_VALUES // columns)
        self._page = functools.lru_cache(maxsize=4)(lambda page: draw(page, (blocks, columns)))

    def _values(self, times_ms: Floats, columns: slice = slice(None)) -> Floats:
        blocks = (times_ms / self._coherence_ms + self._NUDGE).astype(np.int64)
        pages, rows = np.divmod(blocks, self._page_blocks)
        edges = [0, *(np.flatnonzero(pages[1:] != pages[:-1]) + 1).tolist(), len(pages)]
        runs = [
            self._page(int(pages[start]))[rows[start:end], columns]
            for start, end in itertools.pairwise(edges)
        ]
        return runs[0] if len(runs) == 1 else np.concatenate(runs)

    def holds(self, from_ms: float, to_ms: float) -> bool:
        first, last = (int(ms / self._coherence_ms + self._NUDGE) for ms in (from_ms, to_ms))
        return first == last


class BlockFading(_Blocks):
    """Rayleigh block fading: an exponential gain, drawn anew every coherence time."""

    def __init__(self, seeds: Seeds, links: int, coherence_ms: float) -> None:
        def draw(page: int, shape: tuple[int, int]) -> Floats:
            return seeds.generator(Stream.BLOCK_FADING, page).standard_exponential(shape)

        super().__init__(draw, links, coherence_ms)

    def gains(self, times_ms: Floats, links: slice = slice(None)) -> Floats:
        return self._values(times_ms, links)

    def subband_gains(self, times_ms: Floats) -> Singles:
        return self._values(times_ms).astype(np.float32)[:, None]


class BlockPaths(_Blocks):
    """The same with phases, which it takes to add paths up."""

    def __init__(self, seeds: Seeds, paths: int, coherence_ms: float) -> None:
        def draw(page: int, shape: tuple[int, int]) -> Floats:
            return seeds.generator(Stream.BLOCK_PATHS, page).normal(0, 0.5**0.5, shape)

        super().__init__(draw, 2 * paths, coherence_ms)

    def parts(self, times_ms: Floats) -> list[Singles]:
        return np.split(self._values(times_ms).astype(np.float32), 2, axis=1)


class ClarkeFading:
    """Rayleigh fading with Clarke's (Jakes') spectrum: E[h(t)·h*(t+τ)] = J0(2π·f_D·τ).

    The usual sum of a few dozen sinusoids has too thin a tail for a scheduler that lives on the
    peaks. Here the in-phase and the quadrature part are each a sum of over 60,000, computed once
    by an inverse FFT. Every link reads the two waveforms from its own far-apart offsets, so a
    sample costs the same at any speed and any time.
    """

    _SAMPLES_PER_CYCLE = 32
    # Unequal lengths: the pair repeats only after 16 million Doppler cycles.
    _LENGTHS = (2**21, 2**13 * 3**5)

    def __init__(self, seeds: Seeds, links: int, doppler_hz: float) -> None:
        self._samples_per_ms = doppler_hz * self._SAMPLES_PER_CYCLE / 1000
        generator = seeds.generator(Stream.CLARKE_FADING)
        self._waves = [self._waveform(generator, length) for length in self._LENGTHS]
        self._offsets = [generator.permutation(links) * (n // links) for n in self._LENGTHS]

    def _waveform(self, generator: np.random.Generator, length: int) -> Singles:
        """One period of a Gaussian process of variance 1/2 with the U-shaped Doppler spectrum."""
        tones = length // self._SAMPLES_PER_CYCLE
        # The spectrum 1/sqrt(1 - (f/f_D)²) integrates to arcsin, which is finite at its pole.
        power = np.diff(np.arcsin(np.linspace(0, 1, tones + 1))) / (np.pi / 2)
        spectrum = np.zeros(length // 2 + 1, np.complex64)
        spectrum[1 : tones + 1] = np.sqrt(power) * np.exp(2j * np.pi * generator.random(tones))
        return (np.fft.irfft(spectrum, length) * (length / 2)).astype(np.float32)

    def amplitudes(self, times_ms: Floats, links: slice = slice(None)) -> list[Floats]:
        """The in-phase and the quadrature part of h, each [times, links]."""
        return self._interpolated(times_ms, links, np.float64)

    def parts(self, times_ms: Floats) -> list[Singles]:
        """The same of all links, in single precision, which is several times as fast."""
        return self._interpolated(times_ms, slice(None), np.float32)

    def _interpolated(self, times_ms: Floats, links: slice, kind: type[F]) -> list[NDArray[F]]:
        whole, fraction = np.divmod(times_ms[:, None] * self._samples_per_ms, 1)
        # Interpolation loses a little power between samples; this gives it back.
        step_loss = (np.pi / self._SAMPLES_PER_CYCLE) ** 2  # 1 - J0 of one step
        scale = 1 / np.sqrt(1 - 2 * fraction * (1 - fraction) * step_loss)
        early, late = ((1 - fraction) * scale).astype(kind), (fraction * scale).astype(kind)
        parts = []
        for wave, offsets in zip(self._waves, self._offsets, strict=True):
            before, after = _neighbours(wave, whole.astype(np.int64), offsets[links])
            part = before * early
            part += after * late
            parts.append(part)
        return parts

    def gains(self, times_ms: Floats, links: slice = slice(None)) -> Floats:
        in_phase, quadrature = self.amplitudes(times_ms, links)
        return in_phase * in_phase + quadrature * quadrature

    def subband_gains(self, times_ms: Floats) -> Singles:
        in_phase, quadrature = (np.square(part, out=part) for part in self.parts(times_ms))
        in_phase += quadrature
        return in_phase[:, None]

    def holds(self, from_ms: float, to_ms: float) -> bool:
        return from_ms == to_ms or not self._samples_per_ms


def _neighbours(
    wave: Singles, samples: NDArray[np.int64], offsets: NDArray[np.int64]
) -> tuple[Singles, Singles]:
    """The periodic wave at samples [times, 1] + offsets [links], and one sample later."""
    first, last = samples.min(), samples.max()
    if last - first >= len(samples):
        at = samples % len(wave) + offsets
        return wave.take(at, mode="wrap"), wave.take(at + 1, mode="wrap")
    # At low speed many TTIs lie between two samples, and scattered reads are the main cost.
    window = wave.take(np.arange(first, last + 2)[:, None] % len(wave) + offsets, mode="wrap")
    rows = samples[:, 0] - first
    return window[rows], window[rows + 1]
