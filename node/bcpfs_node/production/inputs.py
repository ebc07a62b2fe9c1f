"""What the next block can take, and what each input costs its operator, on either kind of chain."""

import math
from collections.abc import Container
from typing import NamedTuple, Protocol

from msgspec import Struct

from bcpfs_contracts.common.batches import body_of
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.transactions import AnyReport, Batch, Body, Report, SteeringReport
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.machine import State

_BATCH_BYTES = 2048
"""Charged for a batch beside its own bytes: it may get a block and a certificate to itself."""
_CALL_BYTES = 64
_BYTES_A_LINE, _COUNTS_A_LINE = 1000, 10


class HostedState(State, Protocol):
    def nonce_of(self, operator: str) -> int:
        """That of the operator's last batch."""

    def takes_report(self, operator: str, slot: int) -> bool: ...


class Allowance(NamedTuple):
    """How much one operator may put on a chain: at once, and then as time passes."""

    burst: float
    per_ms: float


class Intake(Struct, frozen=True):
    """A chain's state, as block production sees it."""

    state: HostedState
    calls: Allowance
    """In bytes."""
    reports: Allowance = Allowance(0, 0)
    """In reports of up to `report_bytes`. A larger one counts as several."""
    report_bytes: int = 1
    reports_afterwards: bool = False
    work: Allowance | None = None
    """Of reports, in lines: see `work_of`."""
    report_work: float = math.inf
    """The most in one report, since no slot's block can be made while it runs."""


def work_of(report: AnyReport, size_bytes: int) -> float:
    """What a report costs every node, in lines. A line is one user's service to bill and settle.

    In the paper's mode a count's entries weigh more: they delay a grant, and an honest one has few.
    """
    if isinstance(report, SteeringReport):
        return size_bytes / _BYTES_A_LINE + len(report.users)
    entries = sum([len(count.received) + 1 for count in report.counts]) if report.counts else 0
    if isinstance(report, Report):
        return size_bytes / _BYTES_A_LINE + entries
    choices = memoryview(report.service.choices if report.service else b"")
    served = len(set(choices[: len(choices) & -2].cast("H")))
    return size_bytes / _BYTES_A_LINE + entries / _COUNTS_A_LINE + served


class PendingInput(Struct, frozen=True):
    """A transaction on its way into a block: a report for `slot`, or a batch with `nonce`."""

    transaction: Transaction
    operator: str
    key: bytes | None
    """The operator's, when the input came. Under another, no block can hold it."""
    since_ms: float
    cost: float
    slot: int | None = None
    nonce: int | None = None
    is_timed: bool = False
    """A report of the paper's mode: it is worth nothing once its slot has closed."""
    after: int = 0
    """The slot of a report that must be on the chain first."""
    work: float = 0

    @classmethod
    def of(
        cls, transaction: Transaction, intake: Intake, now_ms: float, body: Body | None = None
    ) -> "PendingInput":
        body, name = body or body_of(transaction, intake.state.protocol), transaction.signer
        key, size_bytes = intake.state.key_of(name), len(transaction.body)
        if isinstance(body, Batch):
            cost: float = _BATCH_BYTES + size_bytes + _CALL_BYTES * len(body.calls)
            return cls(transaction, name, key, now_ms, cost, nonce=body.nonce)
        cost, work = max(size_bytes / intake.report_bytes, 1), work_of(body, size_bytes)
        if isinstance(body, Report):
            return cls(transaction, name, key, now_ms, cost, body.slot, is_timed=True, work=work)
        return cls(transaction, name, key, now_ms, cost, body.slot, after=body.after, work=work)

    def is_live(self, intake: Intake) -> bool:
        """Whether the next block could take it, after the report that it follows."""
        state = intake.state
        if state.key_of(self.operator) != self.key:
            return False
        if self.slot is None:
            return self.nonce == state.nonce_of(self.operator) + 1
        return self.is_timed != intake.reports_afterwards and state.takes_report(
            self.operator, self.slot
        )

    def follows(self, intake: Intake, slots: Container[int | None]) -> bool:
        """Whether the report that it follows is on the chain, or for one of `slots`."""
        if not self.after or not intake.state.takes_report(self.operator, self.after):
            return True
        return self.after in slots and self.after < (self.slot or 0)


def inputs_of(block: Block, parent: Intake) -> list[PendingInput] | None:
    """A block's inputs; or None if no honest leader would have built it.

    Such a block wastes room, or holds an input only for the contracts to turn it down.
    """
    try:
        items = [PendingInput.of(transaction, parent, 0) for transaction in block.transactions]
    except RefusedError:
        return None
    last: dict[tuple[str, bool], int] = {}
    for item in items:
        lane, number = (item.operator, item.slot is None), item.slot or 0
        if not item.is_live(parent) or last.get(lane, -1) >= number:
            return None
        if item.after > last.get(lane, 0) and not item.follows(parent, ()):
            return None
        last[lane] = number
    return items if items and len({one.slot for one in items if one.is_timed}) <= 1 else None
