"""Merkle trees. Leaves and inner nodes hash differently, and an odd node moves up unchanged."""

from collections.abc import Sequence
from typing import Annotated

import msgspec

from ledger.encoding import Hash, Record, digest

EMPTY_ROOT = digest(b"merkle-empty")


class Step(Record, frozen=True):
    sibling: Hash
    on_left: bool = False


Path = Annotated[tuple[Step, ...], msgspec.Meta(max_length=64)]


def _parents(level: list[bytes]) -> list[bytes]:
    pairs = [digest(b"merkle-node", level[i] + level[i + 1]) for i in range(0, len(level) - 1, 2)]
    return pairs + level[2 * len(pairs) :]


def _leaves(items: Sequence[bytes]) -> list[bytes]:
    return [digest(b"merkle-leaf", item) for item in items]


def root(items: Sequence[bytes]) -> bytes:
    level = _leaves(items)
    while len(level) > 1:
        level = _parents(level)
    return level[0] if level else EMPTY_ROOT


def path(items: Sequence[bytes], index: int) -> tuple[Step, ...]:
    """The siblings that lead from `items[index]` to the root."""
    level = _leaves(items)
    steps = []
    while len(level) > 1:
        if index ^ 1 < len(level):
            steps.append(Step(level[index ^ 1], on_left=bool(index & 1)))
        level, index = _parents(level), index // 2
    return tuple(steps)


def root_from(item: bytes, steps: Sequence[Step]) -> bytes:
    node = digest(b"merkle-leaf", item)
    for step in steps:
        node = digest(b"merkle-node", step.sibling + node if step.on_left else node + step.sibling)
    return node
