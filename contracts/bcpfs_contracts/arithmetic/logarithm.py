"""A base-2 logarithm in integers, so that every processor gets the same bits.

Shannon's formula needs a logarithm, and so does comparing priorities: a ratio of rates spans
more orders of magnitude than 64 bits hold, while its logarithm is equally precise everywhere.
"""

from itertools import accumulate
from math import isqrt
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

FRACTION_BITS = 29
"""`log2` counts in units of 2^-29: the most that leaves room to multiply by a bandwidth."""

MAX_ERROR = 8
"""`log2` is within this many units of the truth."""

LOG_ZERO = -(1 << 50)
"""Stands for minus infinity: far below any sum of true logarithms, far from overflow."""

_KNOTS = 1 << 12


def _chords() -> tuple[Ints, Ints]:
    """Lines through log2 at 4,097 knots of one octave, indexed by a number's top 13 bits.

    With x the top 32 bits, (intercept + slope · x) / 2^60 is log2(x / 2^32).
    """
    one = 1 << 80
    # ln((i + 1) / i) = 2 · atanh(1 / (2i + 1)); the series' third term is below 2^-65.
    steps = [one // odd + one // (3 * odd**3) for odd in range(2 * _KNOTS + 1, 4 * _KNOTS, 2)]
    octave = sum(steps)
    heights = [((total - octave) << 60) // octave for total in accumulate(steps, initial=0)]
    slopes = [(heights[i + 1] - heights[i]) >> 19 for i in range(_KNOTS)]
    intercepts = [heights[i] - slopes[i] * ((_KNOTS + i) << 19) for i in range(_KNOTS)]
    unused = [0] * _KNOTS
    return np.array(unused + intercepts, np.int64), np.array(unused + slopes, np.int64)


_INTERCEPT, _SLOPE = _chords()
_POWERS = np.array([1 << bit for bit in range(63)], np.int64)
_TO_TOP = np.arange(63, -1, -1, dtype=np.int64)
_WHOLE_PART = np.array([LOG_ZERO] + [bits << FRACTION_BITS for bits in range(1, 64)], np.int64)
# NumPy converts a Python int on every call, which costs as much as the work on a small array.
_31, _19 = np.array(31, np.int64), np.array(19, np.int64)


def log2(values: Ints) -> Ints:
    """log2(values) · 2^29 for values from 1 to 2^63 - 1, and `LOG_ZERO` for 0. Never decreasing."""
    bits = _bit_length(values)
    top = values << _TO_TOP.take(bits)
    top >>= _31
    chord = top >> _19
    top *= _SLOPE.take(chord)
    top += _INTERCEPT.take(chord)
    top >>= _31
    top += _WHOLE_PART.take(bits)
    return top


def log2_of(value: int) -> int:
    """`log2` of one value from 1 to 2^63 - 1, at a tenth of the cost of an array."""
    bits = value.bit_length()
    top = value << 63 - bits >> 31
    line = top * _SLOPE.item(top >> 19) + _INTERCEPT.item(top >> 19)
    return int(line >> 31) + (bits << FRACTION_BITS)


def _roots() -> Ints:
    """2^(i / 256) · 2^30, for i from 0 to 256."""
    root = 2 << 80
    for _ in range(8):
        root = isqrt(root << 80)
    powers = accumulate(range(256), lambda power, _: power * root >> 80, initial=1 << 80)
    return np.array([power + (1 << 49) >> 50 for power in powers], np.int64)


_ROOTS = _roots()
_RISES = np.diff(_ROOTS)


def exp2(logs: Ints) -> Ints:
    """The inverse of `log2`, rounded down, within 1 part in 10^6. It saturates below 2^62."""
    logs = np.minimum(np.maximum(logs, -1 << FRACTION_BITS), (62 << FRACTION_BITS) - 1)
    step, rest = (logs >> 21) & 255, logs & (1 << 21) - 1
    top = _ROOTS.take(step) + (_RISES.take(step) * rest >> 21)
    powers: Ints = top << 31 >> 61 - (logs >> FRACTION_BITS)
    return powers


def _bit_length(values: Ints) -> Ints:
    if values.size < 1000:  # One call, but a search for every element.
        return _POWERS.searchsorted(values, "right")
    # The exponent of a double. With no two ones side by side, rounding cannot carry into it.
    bits = (values & ~(values >> 1)).astype(np.float64).view(np.int64)
    bits >>= 52
    bits -= 1022
    return np.maximum(bits, 0, out=bits)
