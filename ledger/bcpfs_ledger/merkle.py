"""Merkle trees. Leaves and inner nodes hash differently, and an odd node moves up unchanged."""

from collections.abc import Sequence
from typing import Annotated

import msgspec

from bcpfs_ledger.encoding import Hash, Record, digest, hasher

EMPTY_ROOT = digest(b"merkle-empty")


class Step(Record, frozen=True):
    sibling: Hash
    on_left: bool = False


Path = Annotated[tuple[Step, ...], msgspec.Meta(max_length=64)]

_leaf, _node = hasher(b"merkle-leaf"), hasher(b"merkle-node")


class Tree:
    """All the levels, so that the root and any number of paths cost one round of hashing."""

    __slots__ = ("_levels", "root")

    def __init__(self, items: Sequence[bytes]) -> None:
        level = []
        for item in items:
            state = _leaf()
            state.update(item)
            level.append(state.digest())
        self._levels = []
        while (width := len(level)) > 1:
            self._levels.append(level)
            parents = []
            for index in range(1, width, 2):
                state = _node()
                state.update(level[index - 1] + level[index])
                parents.append(state.digest())
            if width & 1:
                parents.append(level[-1])
            level = parents
        self.root = level[0] if level else EMPTY_ROOT

    def path(self, index: int) -> tuple[Step, ...]:
        """The siblings that lead from the item at `index` to the root."""
        steps = []
        for level in self._levels:
            if index ^ 1 < len(level):
                steps.append(Step(level[index ^ 1], index & 1 == 1))
            index >>= 1
        return tuple(steps)


def root(items: Sequence[bytes]) -> bytes:
    return Tree(items).root


def path(items: Sequence[bytes], index: int) -> tuple[Step, ...]:
    return Tree(items).path(index)


def root_from(item: bytes, steps: Sequence[Step]) -> bytes:
    node = digest(b"merkle-leaf", item)
    for step in steps:
        node = digest(b"merkle-node", step.sibling + node if step.on_left else node + step.sibling)
    return node


def root_at(item: bytes, index: int, items: int, siblings: bytes) -> bytes | None:
    """The root, if `item` is at `index` of so many: that gives each sibling's side.

    None if there are not just enough siblings, joined.
    """
    state, start = _leaf(), 0
    state.update(item)
    while items > 1:
        if index ^ 1 < items:
            node, sibling, start = state.digest(), siblings[start : start + 32], start + 32
            state = _node()
            state.update(sibling + node if index & 1 else node + sibling)
        index, items = index >> 1, (items + 1) >> 1
    return state.digest() if start == len(siblings) else None
