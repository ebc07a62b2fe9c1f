"""Carrying one region's summaries up to the global chain, and its directives down.

What is left to carry follows from the two certified states alone, so the relay stores nothing, and
any node can take over from one that crashes.
"""

import time
from collections.abc import Iterable

from bcpfs_consensus.outbox import Certified
from bcpfs_contracts.common.events import EpochClosed
from bcpfs_contracts.common.transactions import ApplyDirective, CloseEpoch
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.global_chain.calls import Anchor
from bcpfs_node.chains import history
from bcpfs_node.chains.chain import Chain
from bcpfs_node.relay.failover import FailoverTask, is_current
from bcpfs_node.relay.view import (
    AnchorProgress,
    GlobalView,
    RegionStatus,
    anchor_in_turn,
    find_directive,
    submit,
)
from bcpfs_node.timing.clock import Clock

_MAX_EPOCHS = 32
_MAX_BYTES = 16 << 10
"""A backlog goes up in blocks of about this size, so that slots get through in between."""


class Relay:
    def __init__(self, name: str, edge: Chain[EdgeState], view: GlobalView, clock: Clock) -> None:
        self._name, self._edge, self._global = name, edge, view
        self._epoch = edge.state.epoch.record.number
        self._up = FailoverTask(
            f"anchoring {edge.name}", clock, self._next_epoch, self._turn_up, self._anchor
        )
        self._down = FailoverTask(
            f"relaying directives to {edge.name}",
            clock,
            self._next_directive,
            self._turn_down,
            self._direct,
        )
        edge.observers.append(self._on_edge_block)
        view.on_anchored[edge.name] = self._on_anchored
        self._on_anchored()

    @property
    def _progress(self) -> AnchorProgress:
        # The edge may be ahead of a global chain that is being fetched again.
        return self._global.anchored.get(self._edge.name) or AnchorProgress()

    def _turn_up(self) -> int | None:
        chain = self._global.status
        return self._turn(chain.validators, chain.leader) if chain.is_current else None

    def _turn_down(self) -> int | None:
        edge = self._edge
        if not is_current(edge):
            return None
        return self._turn(edge.state.validators.keys, edge.replica.leader)

    def _turn(self, validators: Iterable[str], leader: str | None) -> int | None:
        """Our place among the live validators of both chains. The target's leader saves a hop."""
        edge, linked = self._edge, self._global.status.linked
        live = [k for k in edge.state.validators.keys if k in linked and edge.mesh.is_up(k)]
        line = [other for other in validators if other == self._name or other in live]
        line.sort(key=lambda other: other != leader)
        return line.index(self._name) if self._name in line else None

    def _on_edge_block(self, certified: Certified | None) -> None:
        if (epoch := self._edge.state.epoch.record.number) != self._epoch:
            self._epoch = epoch
            self._up.poke()

    def _on_anchored(self) -> None:
        self._edge.maintenance.settled_height = self._progress.height
        self._down.poke()

    def _next_epoch(self) -> int | None:
        epoch = self._progress.epoch + 1
        return epoch if epoch < self._edge.state.epoch.record.number else None

    def _next_directive(self) -> int | None:
        number = self._edge.state.config.directive + 1
        return number if number <= self._progress.directives else None

    async def _anchor(self) -> None:
        edge, last = self._edge, self._progress
        calls: list[Anchor] = []
        size_bytes, is_routine = 0, False
        for outcome, index, summary in history.past(edge.store, EpochClosed, last.height + 1):
            size_bytes += len(outcome.events[index])
            is_full = len(calls) >= _MAX_EPOCHS or (calls and size_bytes > _MAX_BYTES)
            if is_full or summary.epoch != last.epoch + len(calls) + 1:
                break
            calls.append(Anchor(edge.name, outcome.proof(index), int(time.time())))
            # An epoch that was cut short has someone waiting for it.
            is_routine = summary.slots >= edge.state.config.rules.epoch_slots
        # A node that started from a snapshot lacks the block, and leaves it to the others.
        if len(calls) == 1 and is_routine:
            await self._global.main.ask(anchor_in_turn, calls[0])
        elif calls:
            await self._global.main.ask(submit, calls)

    async def _direct(self) -> None:
        edge, wanted = self._edge, self._next_directive()
        since = edge.state.config.directive_height
        if proof := await self._global.main.ask(find_directive, edge.name, wanted, since):
            await edge.call(ApplyDirective(proof))

    @property
    def status(self) -> RegionStatus:
        edge = self._edge
        is_sure = is_current(edge) and not edge.replica.core.promises.amnesiac
        return RegionStatus(
            edge.state.validators,
            edge.state.config.directive,
            edge.state.config.directive_height,
            is_fetched=is_sure and edge.height >= self._progress.height,
        )

    @property
    def is_settled(self) -> bool:
        return not self._edge.state.epoch.has_service and self._next_epoch() is None

    async def settle(self) -> None:
        """Close the open epoch, and wait until it is anchored. The caller sets the time limit."""
        await self._edge.call(CloseEpoch())
        closed = self._edge.state.epoch.record.number - 1
        while self._progress.epoch < closed:
            await self._global.changed()

    async def stop(self) -> None:
        await self._up.stop()
        await self._down.stop()
