"""The short form of a large report. Every node hashes, receives and stores every report, so a
third of the bytes is a third of that work."""

from functools import lru_cache

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike, NDArray

from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.limits import MAX_USERS
from bcpfs_contracts.common.transactions import Report

_MALFORMED = "the runs of user ids are malformed"
_FEWEST_USERS = 256
"""Below this, packing costs more than it saves."""


def shortened(report: Report) -> Report:
    """The same report, with ids as runs and values in 32 bits, where they fit."""
    count = len(report.users) // 4
    if count < _FEWEST_USERS or len(report.users) % 4:
        return report
    values = np.frombuffer(report.values, "<u8") if len(report.values) == 8 * count else None
    if values is not None and values.max() < 1 << 32:
        report = replace(report, values=values.astype("<u4").tobytes())
    runs = runs_of(np.frombuffer(report.users, "<u4"))
    return replace(report, users=b"", runs=runs) if len(runs) < len(report.users) else report


def runs_of(ids: ArrayLike) -> bytes:
    """Ids as uint32 pairs: a first id, and how many follow on from it."""
    column = np.asarray(ids, "<u4")
    if not len(column):
        return b""
    starts = np.append(0, (column[1:] - column[:-1] != 1).nonzero()[0] + 1)
    return np.array([column[starts], np.diff(starts, append=len(column))], "<u4").T.tobytes()


@lru_cache(maxsize=16)
def ids_in(runs: bytes) -> NDArray[np.uint32]:
    """The inverse of `runs_of`, for ids that must ascend. The array is shared, and read-only."""
    ids = np.frombuffer(_checked(runs) if runs else b"", "<u4")
    if len(runs) > 8 and (ids[1:] <= ids[:-1]).any():
        raise RefusedError("invalid", "user ids are repeated or out of order")
    return ids


def places_among(listed: NDArray[np.uint32] | Ints, ids: NDArray[np.uint32] | Ints) -> Ints:
    """Each id's place among the `listed`, which ascend, or -1."""
    if not len(listed):
        return np.full(len(ids), -1)
    places = listed.searchsorted(ids)
    places[listed.take(places, mode="clip") != ids] = -1
    return places


def narrowed(values: ArrayLike) -> bytes:
    """Values below 2^32: all as uint16 if they fit, else all as uint32."""
    array = np.asarray(values)
    return array.astype("<u2" if array.max(initial=0) < 1 << 16 else "<u4").tobytes()


def widened(data: bytes, count: int, name: str) -> NDArray[np.uint32]:
    """The inverse of `narrowed`."""
    if len(data) not in (2 * count, 4 * count):
        raise RefusedError("invalid", f"{name} does not hold {count} values of 16 or 32 bits")
    return np.frombuffer(data, "<u2" if len(data) == 2 * count else "<u4").astype("<u4", copy=False)


def ids_of(report: Report) -> bytes:
    """The report's users as uint32 ids, in whichever form it has them."""
    if not report.runs:
        return report.users
    if report.users:
        raise RefusedError("invalid", _MALFORMED)
    return _checked(report.runs)


def _checked(runs: bytes) -> bytes:
    if len(runs) % 8 or len(runs) > 8 * MAX_USERS:
        raise RefusedError("invalid", _MALFORMED)
    return _expanded(runs)


@lru_cache(maxsize=16)
def _expanded(runs: bytes) -> bytes:
    firsts, lengths = np.frombuffer(runs, "<u4").reshape(-1, 2).T.astype(np.int64)
    ends = lengths.cumsum()
    if ends[-1] > MAX_USERS:
        raise RefusedError("limit", f"a report holds at most {MAX_USERS} users")
    if (firsts + lengths).max() > 1 << 32:
        raise RefusedError("invalid", _MALFORMED)
    ids = np.arange(ends[-1]) + np.repeat(firsts - (ends - lengths), lengths)
    return bytes(ids.astype("<u4").tobytes())
