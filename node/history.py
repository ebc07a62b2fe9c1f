"""Finding past events of one kind in a chain's store."""

from collections.abc import Iterator
from functools import cache
from typing import TypeVar

from contracts.events import Event
from ledger.encoding import decode, encode
from node.store import Outcome, Store

E = TypeVar("E", bound=Event)

_PAGE = 64


@cache
def _tag(kind: type[Event]) -> bytes:
    return encode("event") + encode(kind.__name__)


def is_a(encoded: bytes, kind: type[Event]) -> bool:
    """Without decoding: the tag comes first, after the one byte that opens a short map."""
    return encoded.startswith(_tag(kind), 1)


def events_in(outcome: Outcome, kind: type[E]) -> Iterator[tuple[int, E]]:
    """Each with its place in the block."""
    for index, encoded in enumerate(outcome.events):
        if is_a(encoded, kind):
            yield index, decode(encoded, kind)


def blocks_with(store: Store, kind: type[Event], from_height: int = 1) -> Iterator[Outcome]:
    """The blocks still held that have such an event, which must not be a routine one."""
    while heights := store.landmarks(kind.__name__, from_height, _PAGE):
        for height in heights:
            if outcome := store.outcome(height):
                yield outcome
        from_height = heights[-1] + 1


def past(store: Store, kind: type[E], from_height: int = 1) -> Iterator[tuple[Outcome, int, E]]:
    for outcome in blocks_with(store, kind, from_height):
        for index, event in events_in(outcome, kind):
            yield outcome, index, event
