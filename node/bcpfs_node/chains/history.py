"""Finding past events of one kind in a chain's store."""

import asyncio
from collections.abc import Iterator
from typing import Any, TypeVar

from bcpfs_contracts.common.events import Event
from bcpfs_contracts.global_chain.events import RegionAdded
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import decode
from bcpfs_node.chains.chain import Chain
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.storage import retained
from bcpfs_node.storage.store import Receipt, Store
from bcpfs_node.storage.tags import is_a as is_a

E = TypeVar("E", bound=Event)

_PAGE = 64
_BLOCKS_SEARCHED = 256


def events_in(outcome: Receipt, kind: type[E]) -> Iterator[tuple[int, E]]:
    """Each with its place in the block."""
    for index, encoded in enumerate(outcome.events):
        if is_a(encoded, kind):
            yield index, decode(encoded, kind)


def blocks_with(store: Store, kind: type[Event], from_height: int = 1) -> Iterator[Receipt]:
    """The blocks still held that have such an event, which must not be a routine one."""
    while heights := store.landmarks(kind.__name__, from_height, _PAGE):
        for height in heights:
            if outcome := store.outcome(height):
                yield outcome
        from_height = heights[-1] + 1


def past(store: Store, kind: type[E], from_height: int = 1) -> Iterator[tuple[Receipt, int, E]]:
    for outcome in blocks_with(store, kind, from_height):
        for index, event in events_in(outcome, kind):
            yield outcome, index, event


def ever(store: Store, kind: type[E]) -> Iterator[tuple[EventProof, E]]:
    """Of the global chain: every event of a kind that outlasts pruning, oldest first."""
    assert kind in retained.KINDS
    held = (receipt.proof(index) for receipt, index, _ in past(store, kind))
    for proof in retained.merged(retained.read(store.path.parent), held):
        if is_a(proof.event, kind):
            yield proof, decode(proof.event, kind)


def origin_of(store: Store, region: str) -> EventProof | None:
    """The proof that a vote added the region, if one did."""
    return next((proof for proof, one in ever(store, RegionAdded) if one.region == region), None)


async def newest(chain: Chain[Any], kind: type[Event]) -> EventProof | None:
    """The last event of a routine kind, if a recent block has one."""
    for height in range(chain.height, max(chain.height - _BLOCKS_SEARCHED, 0), -1):
        if outcome := chain.store.outcome(height):
            for index, encoded in enumerate(outcome.events):
                if is_a(encoded, kind):
                    return outcome.proof(index)
        await give_way(chain)
    return None


def missing(chain: Chain[Any]) -> list[range]:
    """The blocks that are not held: those pruned, if any, and then each gap."""
    return [range(1, chain.store.first_height() or chain.height + 1), *chain.gaps]


def first_missing(chain: Chain[Any], first: int, last: int) -> int | None:
    overlaps = (range(max(first, gap.start), min(last + 1, gap.stop)) for gap in missing(chain))
    return next((overlap.start for overlap in overlaps if overlap), None)


async def give_way(chain: Chain[Any]) -> None:
    """Between two blocks of a long read, let slots through."""
    await asyncio.sleep(0)
    if chain.is_stopped:
        raise UnavailableError("the node is stopping")
