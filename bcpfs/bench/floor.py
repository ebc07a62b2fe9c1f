"""The floor: what this machine takes for the signatures and syncs that a slot cannot do without."""

import os
from collections.abc import Callable
from pathlib import Path
from statistics import median
from time import perf_counter

from bcpfs.bench.results import Floor
from bcpfs_ledger.keys import SigningKey, is_signed
from bcpfs_ledger.validators import ValidatorSet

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


def measure(folder: Path, validators: ValidatorSet) -> Floor:
    key, message = SigningKey.generate(), (bytes(32), b"floor", bytes(200))
    signature = key.sign(*message)
    sign_ms = _median_ms(lambda: key.sign(*message))
    verify_ms = _median_ms(lambda: is_signed(key.public, *message, signature))
    sync_ms = _sync_ms(folder)

    # A node checks the others' reports, and enough results to make a quorum with its own. A
    # follower checks the proposal too, and the O-DU a quorum. Acknowledgements are never checked
    # on the fast path, and are signed only where there is a slower one.
    operators, quorum = len(validators.keys), validators.quorum
    others, acknowledgements = operators - 1, int(validators.fast_quorum > quorum)
    per_node = others + quorum - 1
    # In series: the report, the proposal, the acknowledgement and the result.
    signs, syncs = 3 + acknowledgements, 1
    verifies = (others + 1 if others else 0) + per_node + quorum
    all_signs = (2 + acknowledgements) * operators + 1
    all_verifies = operators * per_node + others + quorum
    return Floor(
        sign_ms=sign_ms,
        verify_ms=verify_ms,
        sync_ms=sync_ms,
        signs=signs,
        verifies=verifies,
        syncs=syncs,
        path_ms=round(signs * sign_ms + verifies * verify_ms + syncs * sync_ms, 3),
        cpu_ms=round(all_signs * sign_ms + all_verifies * verify_ms, 3),
    )
