"""A chain's events, by query and as a stream."""

from collections.abc import Iterator
from heapq import merge
from itertools import groupby

import msgspec
from aiohttp import web

from bcpfs_contracts.common.events import ROUTINE, Event
from bcpfs_ledger import merkle
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.errors import InputError
from bcpfs_node.api import streaming
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.chains import history
from bcpfs_node.schema.events import EventPage, EventQuery, LoggedEvent
from bcpfs_node.storage.store import Receipt

routes = Routes()

_EVENTS_PER_PAGE = 500
_BLOCKS_PER_PAGE = 500


def _kinds(call: ApiCall, query: EventQuery) -> list[type[Event]]:
    known = call.chain.kind.events
    names = [name.strip() for name in query.kind.split(",")] if query.kind else list(known)
    for name in names:
        if name not in known:
            raise InputError(f"{call.chain.name} has no event {name!r}: it has {', '.join(known)}")
    return [known[name] for name in dict.fromkeys(names)]


def _matching(
    outcome: Receipt, kinds: list[type[Event]], query: EventQuery
) -> Iterator[LoggedEvent]:
    tree = None
    for index, encoded in enumerate(outcome.events):
        if query.kind and not any(history.is_a(encoded, kind) for kind in kinds):
            continue
        fields = msgspec.msgpack.decode(encoded)
        # Registrations call their subject `name`.
        user, operator = (fields.get(key, fields.get("name")) for key in ("user", "operator"))
        if query.user in (None, user) and query.operator in (None, operator, fields.get("home")):
            proof = None
            if query.proofs:
                tree = tree or merkle.Tree(outcome.events)
                proof = EventProof(encoded, tree.path(index), outcome.certificate)
            yield LoggedEvent(outcome.height, fields.pop("event"), fields, proof)


@routes.add("GET", "/v1/chains/{chain}/events", role="read")
async def events(call: ApiCall, query: EventQuery) -> EventPage:
    """Past events, oldest first, from `from_height` or from the oldest block still held."""
    chain, kinds = call.chain, _kinds(call, query)
    first, last = query.from_height or chain.store.first_height() or 1, chain.height
    heights = list(range(first, last + 1)[:_BLOCKS_PER_PAGE])
    if not any(kind in ROUTINE for kind in kinds):
        marks = (chain.store.landmarks(kind.__name__, first, _BLOCKS_PER_PAGE) for kind in kinds)
        heights = [height for height, _ in groupby(merge(*marks))][:_BLOCKS_PER_PAGE]
    found: list[LoggedEvent] = []
    end = max(first, last + 1)
    for count, height in enumerate(heights, 1):
        if (outcome := chain.store.outcome(height)) is None:
            raise streaming.pruned(chain, height)
        found += _matching(outcome, kinds, query)
        if len(found) >= _EVENTS_PER_PAGE or count == _BLOCKS_PER_PAGE:
            end = height + 1
            break
        await history.give_way(chain)
    if missing := history.first_missing(chain, first, end - 1):
        raise streaming.pruned(chain, missing)
    return EventPage(found, end, last)


@routes.add(
    "GET", "/v1/chains/{chain}/events/stream", role="read", media_type=streaming.EVENT_STREAM
)
async def event_stream(call: ApiCall, query: EventQuery) -> web.StreamResponse:
    """Stream each `LoggedEvent` as a server-sent event, from `from_height` or from now."""
    kinds = _kinds(call, query)
    return await streaming.stream(
        call, call.chain, query.from_height, lambda outcome: _matching(outcome, kinds, query)
    )
