"""When a leader closes a block of reports that follow their slots. It takes all that wait."""

from collections import Counter
from collections.abc import Callable
from itertools import takewhile, zip_longest

from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_node.production.inputs import PendingInput
from bcpfs_node.production.pool import Pool

_MISSES_ALLOWED = 2


class InstantSlots:
    """A block closes when every live operator has reported, or at the deadline: about one a slot.

    An operator is live while its link is up, unless it has been missing from the last few blocks.
    """

    def __init__(self, pool: Pool, is_up: Callable[[str], bool]) -> None:
        self._pool, self._is_up = pool, is_up
        self._misses: Counter[str] = Counter()
        self._closed_ms = float("-inf")

    def choose(
        self, state: EdgeState, batches: list[PendingInput], now_ms: float
    ) -> tuple[list[PendingInput], float | None]:
        queues: dict[str, list[PendingInput]] = {}
        due: list[float] = []
        for name in state.config.offers:
            held = sorted(self._pool.reports.get(name, {}).values(), key=lambda one: one.slot or 0)
            if ready := list(takewhile(lambda item: item.since_ms <= now_ms, held)):
                queues[name] = ready
            due += (item.since_ms for item in held[len(ready) :][:1])
        if not queues:
            return batches, min(due, default=None)
        rules, slot = state.config.rules, min(queue[0].slot or 0 for queue in queues.values())
        missing = [
            name
            for name in state.config.offers
            if name not in queues and state.first_fresh_slot(name) <= slot
        ]
        if any(self._misses[name] < _MISSES_ALLOWED and self._is_up(name) for name in missing):
            opened_ms = min(queue[0].since_ms for queue in queues.values())
            closes_ms = max(opened_ms + rules.deadline_ms, self._closed_ms + rules.slot_ms)
            if now_ms < closes_ms:
                return batches, min([closes_ms, *due])
        self._misses = Counter({name: self._misses[name] + 1 for name in missing})
        self._closed_ms = now_ms
        # In turns, so that one operator's backlog leaves room for the others.
        turns = [[item for item in turn if item] for turn in zip_longest(*queues.values())]
        return [*turns[0], *batches, *(item for turn in turns[1:] for item in turn)], None
