"""This operator's own transactions, from signing until a certified block decides them."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter

from msgspec.structs import replace

from bcpfs_consensus.outbox import Certified
from bcpfs_contracts.common import legacy
from bcpfs_contracts.common.events import RefusedError, Rejected
from bcpfs_contracts.common.transactions import (
    MAX_CALLS,
    AnyReport,
    Batch,
    Body,
    Call,
    Report,
    ServiceReport,
)
from bcpfs_contracts.edge_chain.packing import shortened
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.global_chain.calls import AdoptProtocol
from bcpfs_ledger.blocks import MAX_TRANSACTION_BYTES, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_node.production.inputs import HostedState, Intake, PendingInput

MAX_QUEUED_CALLS = 4096
MAX_PENDING_REPORTS = 64
"""Or as many as the chain's allowance lets in at once, if that is more."""
_EARLY_FUTURES = attrgetter("early_futures")
_MAX_BATCH_BYTES = MAX_TRANSACTION_BYTES - 4096


class UnavailableError(Exception):
    """The node cannot do this now, or cannot tell whether it was done. Asking again is safe."""


@dataclass(slots=True)
class _Pending:
    item: PendingInput
    futures: list[asyncio.Future[Certified]]
    expires_ms: float = float("inf")
    calls: tuple[bytes, ...] = ()
    report: AnyReport | None = None
    """As the O-DU gave it."""
    earlier_ids: list[bytes] = field(default_factory=list)
    """Of the same report, signed before with another `after`. A leader may still hold one."""
    early_futures: list[asyncio.Future[Certified]] = field(default_factory=list)
    """Those of `futures` for which an early certificate will do."""


def _settle(future: asyncio.Future[Certified], outcome: Certified | Exception) -> None:
    if future.done():
        return
    if isinstance(outcome, Exception):
        future.set_exception(outcome)
    else:
        future.set_result(outcome)


def _has_lost_its_weights(report: AnyReport | None, state: HostedState) -> bool:
    service = report.service if isinstance(report, ServiceReport) else None
    if service is None or not isinstance(state, EdgeState) or state.instant is None:
        return False
    return state.instant.weights_at(service.weights_height) is None


class Submitter:
    """One batch of calls is in flight at a time, so that its nonce is never in doubt.

    Each service report names the one before it while that is undecided, so that neither a lost
    frame nor a leader can put a later one on the chain first.
    """

    def __init__(
        self,
        name: str,
        sign: Callable[[bytes], Transaction],
        send: Callable[[PendingInput], None],
        intake: Intake,
        now_ms: Callable[[], float],
    ) -> None:
        self._name, self._sign, self._send, self._now_ms = name, sign, send, now_ms
        self._intake = intake
        self._reports: dict[int, _Pending] = {}
        self._batch: _Pending | None = None
        self._queue: deque[tuple[bytes, asyncio.Future[Certified]]] = deque()

    @property
    def pending(self) -> list[PendingInput]:
        batches = [self._batch.item] if self._batch else []
        return [pending.item for pending in self._reports.values()] + batches

    @property
    def last_pending_slot(self) -> int:
        return max(self._reports, default=0)

    def _signed(self, body: Body) -> PendingInput:
        return PendingInput.of(self._sign(self._encoded(body)), self._intake, self._now_ms(), body)

    def _encoded(self, record: Body | Call) -> bytes:
        """Nothing is signed that the chain cannot read yet: an old peer would blame us."""
        encoded, kind = encode(record), type(record)
        is_checked = self._intake.state.protocol < 2 and kind is not AdoptProtocol
        if is_checked and legacy.is_later(encoded, kind):
            cause = "this needs protocol version 2, and the chain is at 1: see 'bcpfs status'"
            raise RefusedError("conflict", cause)
        return encoded

    def _signed_report(self, report: AnyReport) -> PendingInput:
        if isinstance(report, Report):
            return self._signed(shortened(report))
        after = max((slot for slot in self._reports if slot < report.slot), default=0)
        return self._signed(replace(report, after=after))

    def report(
        self, report: AnyReport, timeout_ms: float, *, early: bool = False
    ) -> asyncio.Future[Certified]:
        """Sign one report for the slot. The same one again waits for the same block."""
        future: asyncio.Future[Certified] = asyncio.get_running_loop().create_future()
        if pending := self._reports.get(report.slot):
            if pending.report != report:
                raise RefusedError("conflict", f"slot {report.slot} already has another report")
            pending.futures.append(future)
            pending.early_futures += [future] if early else []
            return future
        if not isinstance(report, Report) and report.slot < self.last_pending_slot:
            raise RefusedError("stale", f"slot {self.last_pending_slot} has been reported already")
        item, burst = self._signed_report(report), self._intake.reports.burst
        limit_bytes = min(int(burst * self._intake.report_bytes), MAX_TRANSACTION_BYTES)
        if len(item.transaction.body) > limit_bytes:
            raise RefusedError("limit", f"a report here is at most {limit_bytes} bytes")
        if item.work > self._intake.report_work:
            lines = f"{item.work:.0f} lines of work, of at most {self._intake.report_work:.0f}"
            raise RefusedError("limit", f"the report's users, counts and bytes come to {lines}")
        expires_ms, early_futures = item.since_ms + timeout_ms, [future] if early else []
        self._reports[report.slot] = _Pending(
            item, [future], expires_ms, report=report, early_futures=early_futures
        )
        if len(self._reports) > max(MAX_PENDING_REPORTS, burst):
            oldest = self._reports.pop(next(iter(self._reports)))
            self._fail(oldest, UnavailableError(f"{len(self._reports)} newer reports are waiting"))
        self._send(item)
        return future

    def _mend_order(self) -> None:
        """Sign again each report whose predecessor has failed, and send it with those after it."""
        is_mended = False
        for pending in self._reports.values():
            item = pending.item
            has_new_key = item.key != self._intake.state.key_of(self._name)
            if pending.report and (has_new_key or not item.follows(self._intake, self._reports)):
                try:
                    pending.item = self._signed_report(pending.report)
                except UnavailableError:
                    return  # It runs out of time like any other.
                pending.earlier_ids.append(item.transaction.id)
                is_mended = True
            if is_mended:
                self._send(pending.item)

    def call(self, call: Call) -> asyncio.Future[Certified]:
        """Resolves with the block that ran the call, or raises the contract's `RefusedError`."""
        encoded = self._encoded(call)
        if len(encoded) > _MAX_BATCH_BYTES:
            raise RefusedError("limit", f"a call is at most {_MAX_BATCH_BYTES} bytes")
        if len(self._queue) >= MAX_QUEUED_CALLS:
            self._queue = deque(entry for entry in self._queue if not entry[1].done())
        if len(self._queue) >= MAX_QUEUED_CALLS:
            raise UnavailableError(f"{MAX_QUEUED_CALLS} calls are already waiting for a block")
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Certified] = loop.create_future()
        self._queue.append((encoded, future))
        if self._batch is None and len(self._queue) == 1:
            loop.call_soon(self._send_next_batch)
        return future

    def _send_next_batch(self) -> None:
        if self._batch is not None:
            return
        calls: list[bytes] = []
        futures, room_bytes = [], _MAX_BATCH_BYTES
        while self._queue and len(calls) < MAX_CALLS and len(self._queue[0][0]) <= room_bytes:
            encoded, future = self._queue.popleft()
            if not future.done():
                calls.append(encoded)
                futures.append(future)
                room_bytes -= len(encoded)
        if calls:
            self._send_batch(tuple(calls), futures)

    def _send_batch(
        self, calls: tuple[bytes, ...], futures: list[asyncio.Future[Certified]]
    ) -> None:
        try:
            item = self._signed(Batch(self._intake.state.nonce_of(self._name) + 1, calls))
        except UnavailableError as error:
            self._batch = None
            for future in futures:
                _settle(future, UnavailableError(*error.args))
            asyncio.get_running_loop().call_soon(self._send_next_batch)
            return
        self._batch = _Pending(item, futures, calls=calls)
        self._send(item)

    def wants_early(self) -> bool:
        return any(map(_EARLY_FUTURES, self._reports.values()))

    def on_decided(self, decided: Certified) -> None:
        """Answer for the reports that the block took. All else waits for its certificate."""
        execution = decided.execution
        refused = {event.transaction for event in execution.events if type(event) is Rejected}
        taken = [one.id for i, one in enumerate(execution.block.transactions) if i not in refused]
        for pending in self._reports.values():
            if pending.item.transaction.id in taken:
                while pending.early_futures:
                    _settle(pending.early_futures.pop(), decided)

    def on_certified(self, certified: Certified | None, intake: Intake) -> None:
        """`certified` is None after a snapshot, which skips blocks unseen."""
        self._intake, state = intake, intake.state
        for slot, pending in list(self._reports.items()):
            if certified is not None and self._decide(pending, certified):
                del self._reports[slot]
            elif pending.item.is_timed == intake.reports_afterwards:
                cause = f"the region changed its mode before slot {slot} was certified"
                self._fail(self._reports.pop(slot), RefusedError("conflict", cause))
            elif not state.takes_report(self._name, slot):
                cause = f"slot {slot} closed without this report"
                self._fail(self._reports.pop(slot), RefusedError("stale", cause))
            elif _has_lost_its_weights(pending.report, state):
                # Such is the backlog after a restart. Refused one to a block, each would have those
                # behind it signed and charged again, until the allowance was gone.
                cause = f"the weights of slot {slot} are too old: the chain has dropped them"
                self._fail(self._reports.pop(slot), RefusedError("invalid", cause))
        self._mend_order()
        if (batch := self._batch) is None:
            return
        if certified is not None and self._decide(batch, certified):
            self._batch = None
        elif certified is None and batch.item.nonce != state.nonce_of(self._name) + 1:
            self._batch = None
            self._fail(batch, UnavailableError("the node fell behind and missed the outcome"))
        elif not batch.item.is_live(intake):
            # A batch from before a restart took the nonce, or our key changed. This one never ran.
            self._send_batch(batch.calls, batch.futures)
        self._send_next_batch()

    def _decide(self, pending: _Pending, certified: Certified) -> bool:
        execution, item = certified.execution, pending.item
        wanted = (item.transaction.id, *pending.earlier_ids)
        places = [i for i, one in enumerate(execution.block.transactions) if one.id in wanted]
        if not places:
            return False
        index = places[0]
        refusals = {
            event.call: event
            for event in execution.events
            if type(event) is Rejected and event.transaction == index
        }
        if None in refusals:
            is_superseded = execution.block.transactions[index].id != wanted[0]
            if refusals[None].cause == "nonce" or is_superseded:
                return False
            if not item.follows(self._intake, ()):
                return False  # Only for coming before its predecessor, or after one that failed.
        for place, future in enumerate(pending.futures):
            refusal = refusals.get(None) or refusals.get(place)
            _settle(future, RefusedError(refusal.cause, refusal.reason) if refusal else certified)
        return True

    @staticmethod
    def _fail(pending: _Pending, error: Exception) -> None:
        for future in pending.futures:
            _settle(future, error)

    def tick(self, now_ms: float) -> None:
        for slot, pending in list(self._reports.items()):
            if now_ms >= pending.expires_ms:
                del self._reports[slot]
                cause = f"slot {slot} was not certified in time: is a quorum of operators up?"
                self._fail(pending, UnavailableError(cause))
        self._mend_order()

    def fail_all(self, cause: str) -> None:
        error = UnavailableError(cause)
        for pending in [*self._reports.values(), *filter(None, [self._batch])]:
            self._fail(pending, error)
        for _, future in self._queue:
            _settle(future, error)
        self._reports, self._batch, self._queue = {}, None, deque()
