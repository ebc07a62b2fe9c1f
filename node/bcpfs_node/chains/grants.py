"""One region's service to O-DUs: a report in, its certified answer out, each once."""

import asyncio
from collections import Counter
from time import monotonic, time
from typing import cast

from msgspec import Struct
from msgspec.structs import replace

from bcpfs_consensus.outbox import Certified
from bcpfs_contracts.common.events import Crowds, RefusedError, Scheduled, Weights
from bcpfs_contracts.common.transactions import AnyReport, Report, ServiceReport, SteeringReport
from bcpfs_contracts.edge_chain.packing import shortened
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import check_report
from bcpfs_ledger.blocks import Block, Transaction, content_hash
from bcpfs_ledger.certificates import EarlyCertificate, EventProof
from bcpfs_ledger.encoding import digest, encode
from bcpfs_node.chains.chain import Chain
from bcpfs_node.chains.pace import SlotPace
from bcpfs_node.chains.pooling import PoolingWatch
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.schema.core import ReportProof
from bcpfs_node.timing.durations import Durations
from bcpfs_node.timing.stages import STAGES

_ANSWERS_KEPT = 256
_TIMEOUT_MS = 2000
_SERVICE_TIMEOUT_MS = 10_000
"""A late grant is useless, but service is still to be paid: its report outlasts an election."""
_TRIES_WITHOUT_SLOT = 3


class Answer(Struct, frozen=True):
    grant: Scheduled
    proof: EventProof
    report_proof: ReportProof


class GrantService:
    def __init__(self, operator: str, chain: Chain[EdgeState]) -> None:
        self.operator, self.chain = operator, chain
        self.latency = Durations()
        """From a report's arrival here to its certificate."""
        self.failures: Counter[str] = Counter()
        """Reports that were not certified, by cause."""
        self.stages_s = [0.0] * len(STAGES)
        """The same time, summed by stage."""
        self._answers: dict[int, tuple[bytes, Answer]] = {}
        """By slot: the hash of this operator's report, and its grant."""
        self._keyed: dict[str, tuple[bytes, asyncio.Task[Answer]]] = {}
        self.pooling = PoolingWatch(chain)
        self._pace = SlotPace(operator, chain.state, monotonic())
        chain.observers.append(lambda _: self._pace.note(chain.state, monotonic()))

    def next_slot(self) -> int:
        """The slot after the region's, so that all O-DUs meet in it."""
        state, submitter = self.chain.state, self.chain.ordering.submitter
        own = max(state.first_fresh_slot(self.operator), submitter.last_pending_slot + 1)
        return max(own, self._pace.region_slot(state, monotonic(), time()) + 1)

    async def _certify(
        self, report: AnyReport, timeout_ms: float, *, early: bool = False
    ) -> Certified:
        """It waits for nothing before the report is queued, so reports keep their order."""
        chain, state, started_s = self.chain, self.chain.state, monotonic()
        try:
            check_report(state, self.operator, report)
            self._pace.check(state, report.slot, started_s, time())
            pending = chain.ordering.submitter.report(report, timeout_ms, early=early)
        except (RefusedError, UnavailableError) as error:
            if self._count(error) == "stale":
                chain.ordering.say_present()
            raise
        signed_s = monotonic()
        try:
            certified = await pending
        except (RefusedError, UnavailableError) as error:
            self._count(error)
            raise
        self.latency.add(monotonic() - started_s)
        chain.timeline.add_to(self.stages_s, started_s, signed_s)
        return certified

    def _count(self, error: RefusedError | UnavailableError) -> str:
        cause = error.cause if isinstance(error, RefusedError) else "unavailable"
        self.failures[cause] += 1
        return cause

    async def submit_service(self, report: ServiceReport | SteeringReport) -> EventProof:
        """The weights, or the crowds and tolls, of the block that took the report."""
        certified = await self._certify(report, _SERVICE_TIMEOUT_MS)
        kinds = [type(event) for event in certified.execution.events]
        return _proof(certified, kinds.index(Weights if type(report) is ServiceReport else Crowds))

    async def submit(
        self, report: Report, *, early: bool = False
    ) -> tuple[Answer, EdgeState | None]:
        """The grant for `report.slot`, with the state after it unless this is a repeat.

        With `early`, its proof may rest on an early certificate.
        """
        if known := self._repeated(report, early):
            return known, None
        timeout_ms = self.chain.state.config.rules.deadline_ms + _TIMEOUT_MS
        certified = await self._certify(report, timeout_ms, early=early)
        execution = certified.execution
        ((index, grant),) = [
            (index, event)
            for index, event in enumerate(execution.events)
            if type(event) is Scheduled and event.operator == self.operator
        ]
        block, events_before = execution.block, tuple(execution.encoded_events[:index])
        signed, ids = self._report_in(block, report), tuple([one.id for one in block.transactions])
        report_proof = ReportProof(block.header, ids, signed.signature, events_before)
        answer = Answer(grant, _proof(certified, index), report_proof)
        self._answers[report.slot] = (signed.content_hash, answer)
        if len(self._answers) > _ANSWERS_KEPT:
            del self._answers[next(iter(self._answers))]
        return answer, cast(EdgeState, execution.state)

    def _repeated(self, report: Report, early: bool) -> Answer | None:
        """The answer that this report has had, if it will do."""
        known = self._answers.get(report.slot)
        if not known or content_hash(self.operator, encode(shortened(report))) != known[0]:
            return None
        answer, certificate = known[1], known[1].proof.certificate
        if early or not isinstance(certificate, EarlyCertificate):
            return answer
        if (stored := self.chain.store.outcome(certificate.result.height)) is None:
            return None
        return replace(answer, proof=replace(answer.proof, certificate=stored.certificate))

    def _report_in(self, block: Block, report: Report) -> Transaction:
        own = [one for one in block.transactions if one.signer == self.operator]
        if len(own) == 1:
            return own[0]
        body = encode(shortened(report))
        return next(one for one in own if one.body == body)

    async def submit_next(self, report: Report, key: str | None, *, early: bool = False) -> Answer:
        """The grant for whichever slot is next. Requests with one `key` share one slot."""
        if key is None:
            return await self._submit_next(report, early)
        fingerprint = digest(b"request", encode(report))
        known = self._keyed.get(key)
        if known is not None and known[0] != fingerprint:
            raise RefusedError("conflict", "this Idempotency-Key was used for another report")
        if known is None or (known[1].done() and known[1].exception()):
            known = self._keyed[key] = (fingerprint, asyncio.create_task(self._submit_next(report)))
            if len(self._keyed) > _ANSWERS_KEPT:
                del self._keyed[next(iter(self._keyed))]
        return await asyncio.shield(known[1])

    async def _submit_next(self, report: Report, early: bool = False) -> Answer:
        for _ in range(_TRIES_WITHOUT_SLOT - 1):
            try:
                return (await self.submit(replace(report, slot=self.next_slot()), early=early))[0]
            except RefusedError as error:
                if error.cause != "stale":
                    raise
        return (await self.submit(replace(report, slot=self.next_slot()), early=early))[0]


def _proof(certified: Certified, index: int) -> EventProof:
    execution = certified.execution
    path = execution.events_tree.path(index)
    return EventProof(execution.encoded_events[index], path, certified.certificate)
