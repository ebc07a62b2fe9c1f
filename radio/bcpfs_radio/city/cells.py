"""One slot in every cell at once: each cell's own PF, under its neighbours' interference.

A link joins one user to one cell. In each step, a cell gives each subband to the link with the
highest ratio of rate to average, by CSI that is a few milliseconds old. The cells that then send
interfere with their operator's other cells. A link gets the lesser of the rate that its cell saw
and the rate that the channel now bears, as in `model.ttis`.
"""

import functools
from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from bcpfs_radio.model.channel import Ints
from bcpfs_radio.model.fading import ClarkeFading, Floats, Singles
from bcpfs_radio.model.seeds import Seeds

SUBBANDS, BRANCHES = 4, 2
_DATA_FRACTION = 0.9
_LEAST_SINR, _MOST_BPS_PER_HZ = 0.1, 4.4
_SAMPLES_PER_CYCLE, _FADING_SAMPLES = 128, 2**17


class Links(NamedTuple):
    """Each array is [links], in the order of their cells' operators."""

    cell: Ints
    user: Ints  # into the queues
    key: Ints  # random
    first_step: Ints  # before which the link has no data, or is paused
    bandwidth_hz: Floats
    doppler_hz: Floats
    snr: Singles
    interferers: list[tuple[slice, Singles]]
    """For each operator: its cells, and their power over the noise at its links [links, cells].
    A link's own cell has 0."""
    average_bits: Singles
    """PF's, for each step. `play` updates it."""


class Played(NamedTuple):
    bits: Floats  # [links]
    airtime_steps: Floats  # in which it had its cell's whole band
    waiting_steps: Floats  # in which it had data
    end_step: Floats  # [users], with its fraction; infinite if the queue is not empty yet


def rate_bps(sinr: Singles, bandwidth_hz: Floats | Singles | float) -> Singles:
    """The link of 3GPP TR 36.942 §A.2: 0.6 · log₂(1 + SINR), from −10 dB, up to 4.4 bit/s/Hz."""
    rate: Singles = np.log2(1 + sinr)
    np.minimum(rate, _MOST_BPS_PER_HZ / 0.6, out=rate)
    rate *= sinr >= _LEAST_SINR
    rate *= 0.6 * _DATA_FRACTION * bandwidth_hz
    return rate


class Schedulers(Protocol):
    def play(self, links: Links, queued_bits: Floats, start_s: float, *, is_joint: bool) -> Played:
        """Serve the queues [users] for one slot, and take from them what was delivered.

        With `is_joint`, a link's average counts what its user got on every link.
        """


class CellSchedulers:
    def __init__(
        self, count: int, steps: int, step_ms: float, csi_age_ms: float, window_ms: float
    ) -> None:
        self._steps, self._step_s = steps, step_ms / 1000
        self._age_steps = max(round(csi_age_ms / step_ms), 1)
        self._forgetting = -float(np.expm1(-step_ms / window_ms))
        self._sending = np.zeros(count, np.float32)  # the part of each cell's band, last step

    def play(self, links: Links, queued_bits: Floats, start_s: float, *, is_joint: bool) -> Played:
        count, users, cells = len(links.cell), len(queued_bits), len(self._sending)
        samples_per_s = links.doppler_hz * _SAMPLES_PER_CYCLE
        subband_hz_s = (links.bandwidth_hz * self._step_s / SUBBANDS).astype(np.float32)
        fading = _fading()

        def borne_bits(step: int) -> Singles:  # [subbands, links]
            samples = (samples_per_s * (start_s + step * self._step_s)).astype(np.int64)
            gains = fading.take((links.key + samples) & (_FADING_SAMPLES - 1), axis=0)
            heard = [np.vecdot(snr, self._sending[its]) for its, snr in links.interferers]
            sinr = np.multiply(gains.T, links.snr / (1 + np.concatenate(heard)), order="C")
            return rate_bps(sinr, subband_hz_s)

        known = deque(borne_bits(step) for step in range(-self._age_steps, 0))
        resource = (links.cell + cells * np.arange(SUBBANDS)[:, None]).ravel()
        number = np.arange(count)
        average, last_step = links.average_bits, np.full(count, self._steps)
        bits, subbands, end_step = np.zeros(count), np.zeros(count), np.full(users, np.inf)
        for step in range(self._steps):
            seen = known.popleft()
            seen *= (links.first_step <= step) & (step < last_step)
            # Positive floats sort as their bits do. The link's number, under them, breaks ties.
            rank = (seen / (average + 1)).view(np.int32).astype(np.int64) << 32 | number
            best = np.full(SUBBANDS * cells, 1 << 32)
            np.maximum.at(best, resource, rank.ravel())
            is_served = rank == best.take(resource).reshape(SUBBANDS, count)
            given = is_served.sum(axis=0, dtype=np.float32)
            subbands += given
            self._sending = np.bincount(links.cell, given / SUBBANDS, cells).astype(np.float32)

            known.append(borne_bits(step))
            got = (np.minimum(seen, known[-1]) * is_served).sum(axis=0)
            user_got = np.bincount(links.user, got, users)
            average += self._forgetting * ((user_got[links.user] if is_joint else got) - average)
            bits += got
            queued_bits -= user_got
            # A file ends with the nearest step, so that on average it holds its cell no longer
            # than it needs. Its own time and bits are exact.
            is_ending = 2 * queued_bits < user_got
            if is_ending.any():
                more = np.divide(queued_bits, user_got, out=np.zeros(users), where=is_ending)
                end_step[is_ending] = step + 1 + more[is_ending]
                bits += got * more[links.user]
                queued_bits[is_ending] = 0
                last_step[is_ending[links.user]] = step + 1
        waiting = np.maximum(last_step - np.maximum(links.first_step, 0), 0.0)
        return Played(bits, subbands / SUBBANDS, waiting, end_step)


@functools.cache
def _fading() -> Singles:
    """[samples, subbands]: the power of two Rayleigh branches, combined.

    Each link reads it from an offset of its own, at its own speed. Subbands are some megahertz
    apart, so they fade independently.
    """
    clarke = ClarkeFading(Seeds(0), SUBBANDS * BRANCHES, doppler_hz=1000 / _SAMPLES_PER_CYCLE)
    gains = clarke.subband_gains(np.arange(_FADING_SAMPLES, dtype=np.float64))
    combined: Singles = gains.reshape(-1, SUBBANDS, BRANCHES).sum(axis=2)
    combined *= BRANCHES / combined.mean(axis=0, dtype=np.float64)
    return combined
