"""The floor: what this machine takes for the signatures and syncs that a slot cannot do without."""

import os
from collections.abc import Callable
from pathlib import Path
from statistics import median
from time import perf_counter

from bcpfs.bench.results import Floor
from ledger.keys import SigningKey, is_signed

_REPEATS = 300
_PAGE = 4096


def _median_ms(action: Callable[[], object]) -> float:
    durations_s = []
    for _ in range(_REPEATS):
        started_s = perf_counter()
        action()
        durations_s.append(perf_counter() - started_s)
    return round(1000 * median(durations_s), 4)


def _sync_ms(folder: Path) -> float:
    """One page, overwritten in place: the least that a durable write can be."""
    sync = getattr(os, "fdatasync", os.fsync)
    with (folder / "floor").open("wb", buffering=0) as file:

        def write() -> None:
            os.pwrite(file.fileno(), os.urandom(8) * (_PAGE // 8), 0)
            sync(file.fileno())

        return _median_ms(write)


def measure(folder: Path, operators: int, quorum: int) -> Floor:
    key, message = SigningKey.generate(), (bytes(32), b"floor", bytes(200))
    signature = key.sign(*message)
    sign_ms = _median_ms(lambda: key.sign(*message))
    verify_ms = _median_ms(lambda: is_signed(key.public, *message, signature))
    sync_ms = _sync_ms(folder)

    # A node checks the others' reports, and enough acknowledgements and results to make a quorum
    # with its own. The leader's proposal is one of the acknowledgements. The O-DU checks a quorum.
    others = operators - 1
    per_node = others + 2 * (quorum - 1)
    # In series: the report, the proposal, an acknowledgement and a result. A lone node needs no
    # acknowledgement, and syncs its block with its result.
    signs, syncs = (4, 3) if others else (3, 1)
    verifies = others + per_node + quorum
    return Floor(
        sign_ms=sign_ms,
        verify_ms=verify_ms,
        sync_ms=sync_ms,
        signs=signs,
        verifies=verifies,
        syncs=syncs,
        path_ms=round(signs * sign_ms + verifies * verify_ms + syncs * sync_ms, 3),
        cpu_ms=round(3 * operators * sign_ms + (operators * per_node + quorum) * verify_ms, 3),
    )
