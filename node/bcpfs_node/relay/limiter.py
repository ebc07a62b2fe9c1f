"""Bringing the global chain's limits into force, when a member's calls show that they are needed.

Not before: a node of a release without them would refuse the call, and fall off the chain.
"""

from collections import deque
from collections.abc import Iterator

from bcpfs_consensus.outbox import Certified
from bcpfs_contracts.global_chain.calls import EnforceLimits
from bcpfs_contracts.global_chain.events import PriceSet, ProposalClosed, Proposed
from bcpfs_contracts.global_chain.limits import MAX_FUNDED, MAX_PROPOSED_BYTES
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.machine import Execution
from bcpfs_node.chains.chain import Chain
from bcpfs_node.relay.failover import FailoverTask, is_current
from bcpfs_node.relay.view import RegionStatuses
from bcpfs_node.timing.clock import Clock

MAX_BACKLOG = 8
"""Of directives that a region has yet to take."""
_MAX_CHANGES = 64
_WINDOW_MS = 10_000


def _changes(execution: Execution) -> Iterator[int]:
    """The size of each price and proposal in a block."""
    for event, encoded in zip(execution.events, execution.encoded_events, strict=True):
        if isinstance(event, PriceSet | Proposed):
            yield len(encoded)


def _wipes_votes(event: object) -> bool:
    if not isinstance(event, ProposalClosed) or event.verdict != "withdrawn":
        return False
    return not event.votes[event.proposer] and any(event.votes.values())


class Limiter:
    def __init__(
        self, name: str, global_chain: Chain[GlobalState], regions: RegionStatuses, clock: Clock
    ) -> None:
        self._name, self._global, self._regions, self._clock = name, global_chain, regions, clock
        self._recent: deque[tuple[float, int]] = deque(maxlen=_MAX_CHANGES)
        self._is_needed = False
        self._task = FailoverTask(
            "enforcing the limits", clock, self._due, self._turn, self._enforce
        )
        global_chain.observers.append(self._on_global_block)

    def _on_global_block(self, certified: Certified | None) -> None:
        state = self._global.state
        # A node that is catching up sees years of honest calls in a moment.
        if certified is None or state.config.is_limited or not is_current(self._global):
            return
        now_ms = self._clock.now_ms()
        self._recent += ((now_ms, size_bytes) for size_bytes in _changes(certified.execution))
        sizes = [size_bytes for at_ms, size_bytes in self._recent if now_ms - at_ms < _WINDOW_MS]
        if (
            len(sizes) >= _MAX_CHANGES
            or sum(sizes) >= MAX_PROPOSED_BYTES
            or any(region.backlog >= MAX_BACKLOG for region in self._regions().values())
            or max(state.books.funded.values(), default=0) >= MAX_FUNDED // 10
            or any(map(_wipes_votes, certified.execution.events))
        ):
            self._is_needed = True
            self._task.poke()

    def _due(self) -> bool | None:
        return (self._is_needed and not self._global.state.config.is_limited) or None

    def _turn(self) -> int | None:
        """Nobody waits for another, which may be the one to be stopped."""
        is_member = self._name in self._global.state.validators.keys
        return 0 if is_member and is_current(self._global) else None

    async def _enforce(self) -> None:
        await self._global.call(EnforceLimits())

    async def stop(self) -> None:
        await self._task.stop()
