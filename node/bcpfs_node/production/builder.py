"""The leader's choice of inputs for the next block."""

from collections.abc import Callable, Iterable
from typing import cast

from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_ledger.blocks import MAX_BLOCK_BYTES, MAX_BLOCK_TRANSACTIONS, Transaction
from bcpfs_node.production.inputs import Intake, PendingInput
from bcpfs_node.production.instant_slots import InstantSlots
from bcpfs_node.production.paper_slots import PaperSlots
from bcpfs_node.production.pool import Pool

Choice = tuple[list[PendingInput], float | None]
"""A block's inputs, the most urgent first; or none, and the time at which to ask again, if any."""


class Builder:
    """For a chain of calls alone, which wait for nobody."""

    def __init__(self, pool: Pool, is_up: Callable[[str], bool]) -> None:
        self._pool = pool

    def note_present(self, operator: str) -> None:
        """The operator has shown that it is there."""

    def note_vouched(self, operator: str) -> None:
        """A witness says that the operator was there in time, and was left out."""

    def on_certified(self, now_ms: float) -> None:
        pass

    def clear(self) -> None:
        pass

    def take(self, intake: Intake, now_ms: float) -> tuple[list[Transaction], float | None]:
        """The next block's transactions; or none, and the time at which to ask again, if any."""
        pool = self._pool
        if not (pool.batches or pool.reports):
            return [], None
        waiting = sorted(pool.batches.values(), key=lambda item: item.since_ms)
        batches = [item for item in waiting if item.since_ms <= now_ms]
        chosen, due_ms = self._choose(intake, batches, now_ms)
        if chosen:
            pool.remove(taken := _fitting(chosen))
            return [item.transaction for item in taken], None
        due = [item.since_ms for item in waiting[len(batches) :]]
        return [], min(due if due_ms is None else [due_ms, *due], default=None)

    def _choose(self, intake: Intake, batches: list[PendingInput], now_ms: float) -> Choice:
        return batches, None


class EdgeBuilder(Builder):
    """Reports too, by the rule of the mode in force."""

    def __init__(self, pool: Pool, is_up: Callable[[str], bool]) -> None:
        super().__init__(pool, is_up)
        self._is_up = is_up
        self.clear()

    def note_present(self, operator: str) -> None:
        self._paper.note_present(operator)

    def note_vouched(self, operator: str) -> None:
        self._paper.note_vouched(operator)

    def on_certified(self, now_ms: float) -> None:
        self._paper.on_certified(now_ms)

    def clear(self) -> None:
        self._paper = PaperSlots(self._pool, self._is_up)
        self._instant = InstantSlots(self._pool, self._is_up)

    def _choose(self, intake: Intake, batches: list[PendingInput], now_ms: float) -> Choice:
        slots = self._instant if intake.reports_afterwards else self._paper
        return slots.choose(cast(EdgeState, intake.state), batches, now_ms)


def _fitting(items: Iterable[PendingInput]) -> list[PendingInput]:
    """No report overtakes one of its operator's that had no room."""
    taken: list[PendingInput] = []
    room_bytes, left_out = MAX_BLOCK_BYTES, set[str]()
    for item in items:
        size_bytes = len(item.transaction.body)
        if size_bytes > room_bytes or item.operator in left_out:
            left_out.add(item.operator)
        elif len(taken) < MAX_BLOCK_TRANSACTIONS:
            taken.append(item)
            room_bytes -= size_bytes
    return taken
