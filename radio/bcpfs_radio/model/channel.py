"""A region's channels: the SNR of every user on every operator's carrier, slot by slot.

Slots count from 1. SNRs are linear and in millionths, as the contracts take them.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bcpfs_contracts.arithmetic.rates import MAX_SNR_MICRO
from bcpfs_radio.model.fading import Fading, Floats, Singles

Ints = NDArray[np.int64]


class Channel(Protocol):
    @property
    def mean_snr(self) -> Floats:
        """The long-run linear means [operators, users]."""

    def snr_micro(self, first_slot: int, count: int, delay_ms: float = 0.0) -> Ints:
        """[count, operators, users], `delay_ms` after the start of each slot."""

    def link_snr_micro(self, slot: int, operator: int, user: int, delay_ms: float) -> int:
        """One entry of `snr_micro`, without the cost of the others."""

    def snr_at(self, times_ms: Floats) -> Singles:
        """Linear, [operators, times, subbands, users], at ascending times from the run's start.

        The axis of times, or of subbands, has length 1 if nothing changes along it.
        """

    def holds(self, slot: int, delay_ms: float) -> bool:
        """A cheap test: true only if nothing changes in the slot's first `delay_ms`."""


class Shadowing(Protocol):
    """A mean SNR that moves with time, as a measured trace does."""

    @property
    def mean_snr(self) -> float: ...

    def at(self, times_ms: Floats) -> Floats: ...


class FadingChannel:
    """SNR = scale[operator, user] × the link's measured mean, if it has one, × its fading gain."""

    def __init__(
        self,
        scale: Floats,
        fading: Fading,
        slot_ms: int,
        *,
        measured: Sequence[Shadowing] = (),
        measured_index: Ints | None = None,  # [operators, users], into `measured`
        zero_is_dead: bool = True,
    ) -> None:
        self._scale = scale
        self._fading = fading
        self._slot_ms = slot_ms
        self._measured = measured
        self._index = None if measured_index is None else measured_index.ravel()
        self._zero_is_dead = zero_is_dead

    @property
    def mean_snr(self) -> Floats:
        if self._index is None:
            return self._scale
        means = np.array([series.mean_snr for series in self._measured])
        scaled: Floats = self._scale * means[self._index].reshape(self._scale.shape)
        return scaled

    def snr_micro(self, first_slot: int, count: int, delay_ms: float = 0.0) -> Ints:
        times_ms = (np.arange(count) + float(first_slot - 1)) * self._slot_ms + delay_ms
        return self._sample(times_ms, slice(None)).reshape(count, *self._scale.shape)

    def link_snr_micro(self, slot: int, operator: int, user: int, delay_ms: float) -> int:
        link = operator * self._scale.shape[1] + user
        times_ms = np.array([float(slot - 1) * self._slot_ms + delay_ms])
        return int(self._sample(times_ms, slice(link, link + 1))[0, 0])

    def snr_at(self, times_ms: Floats) -> Singles:
        if self._index is None and self._fading.holds(times_ms[0], times_ms[-1]):
            times_ms = times_ms[:1]
        gains = self._fading.subband_gains(times_ms)  # [times, subbands, links]
        gains *= self._means(times_ms, slice(None), 1).astype(np.float32)[..., None, :]
        np.minimum(gains, np.float32(MAX_SNR_MICRO / 1e6), out=gains)
        return gains.reshape(*gains.shape[:2], *self._scale.shape).transpose(2, 0, 1, 3)

    def holds(self, slot: int, delay_ms: float) -> bool:
        start_ms = float(slot - 1) * self._slot_ms
        return self._index is None and self._fading.holds(start_ms, start_ms + delay_ms)

    def _means(self, times_ms: Floats, links: slice, unit: float) -> Floats:
        means = self._scale.ravel()[links] * unit  # [links]
        if self._index is not None:
            used, columns = np.unique(self._index[links], return_inverse=True)
            measured = np.stack([self._measured[i].at(times_ms) for i in used], axis=1)
            means = means * measured[:, columns]  # [times, links]
        return means

    def _sample(self, times_ms: Floats, links: slice) -> Ints:
        means = self._means(times_ms, links, 1e6)
        snr = self._fading.gains(times_ms, links) * means
        # A deep fade is not a dead channel, and the solidity profile reads a zero as 0 dB.
        np.maximum(snr, means > 0 if self._zero_is_dead else 1, out=snr)
        np.minimum(snr, MAX_SNR_MICRO, out=snr)
        return np.rint(snr, out=snr).astype(np.int64)


class ReplayChannel:
    """Recorded SNRs, exactly. Each holds for its slot, and the last one from then on."""

    def __init__(self, snr_micro: Ints, slot_ms: int) -> None:
        self._snr_micro = snr_micro  # [slots, operators, users]
        self._slot_ms = slot_ms

    @property
    def mean_snr(self) -> Floats:
        means: Floats = self._snr_micro.mean(axis=0) / 1e6
        return means

    def snr_micro(self, first_slot: int, count: int, delay_ms: float = 0.0) -> Ints:
        rows = np.arange(count) + (first_slot - 1 + int(delay_ms // self._slot_ms))
        return self._snr_micro.take(rows, axis=0, mode="clip")

    def link_snr_micro(self, slot: int, operator: int, user: int, delay_ms: float) -> int:
        return int(self.snr_micro(slot, 1, delay_ms)[0, operator, user])

    def snr_at(self, times_ms: Floats) -> Singles:
        rows = (times_ms / self._slot_ms + 1e-9).astype(np.int64)
        snr = self._snr_micro.take(rows[:1] if rows[0] == rows[-1] else rows, axis=0, mode="clip")
        return (snr / 1e6).astype(np.float32).transpose(1, 0, 2)[:, :, None]

    def holds(self, slot: int, delay_ms: float) -> bool:
        return delay_ms < self._slot_ms
