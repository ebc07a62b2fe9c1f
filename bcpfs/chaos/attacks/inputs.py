"""Attacks on reports: forging a rival's, replaying old ones, and signing false CSI."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from bcpfs.chaos.attacks.base import Attack, Insider, Taken
from bcpfs.chaos.timeline import Misbehave
from bcpfs_consensus.messages import Append
from bcpfs_contracts.common.batches import body_of
from bcpfs_contracts.common.transactions import Report, SteeringReport
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_node.chains.grants import Answer
from bcpfs_node.production.packets import PeerMessage, Submit

_MESSAGES_KEPT = 500
_REPORTS = (Report, SteeringReport)


def _silenced(report: Report | SteeringReport) -> bytes:
    if isinstance(report, SteeringReport):
        return encode(SteeringReport(report.slot))
    return encode(replace(report, values=bytes(len(report.values))))


class ForgeReport(Attack):
    """Reports in its victim's name that it hears nobody: in its blocks, or to the leader."""

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        if isinstance(message, Append):
            return [self.proposing(message, map(self._doctor, message.entry.block.transactions))]
        if isinstance(message, Submit) and isinstance(
            body := body_of(message.transaction), _REPORTS
        ):
            self.count()
            # For the coming slot too, so as to be there before the true one.
            bodies = (_silenced(replace(body, slot=body.slot + ahead)) for ahead in (0, 1))
            signature = message.transaction.signature
            return [
                *(Submit(Transaction(self.order.victim, b, signature)) for b in bodies),
                message,
            ]
        return [message]

    def _doctor(self, transaction: Transaction) -> Transaction:
        body = body_of(transaction)
        if transaction.signer != self.order.victim or not isinstance(body, _REPORTS):
            return transaction
        self.count()
        return Transaction(transaction.signer, _silenced(body), transaction.signature)


class ReplayInputs(Attack):
    """Puts its victim's old reports into blocks, and says again whatever it has heard or said."""

    def __init__(self, insider: Insider, order: Misbehave) -> None:
        super().__init__(insider, order)
        self._messages: deque[PeerMessage] = deque(maxlen=_MESSAGES_KEPT)
        self._old: list[Transaction] = []

    def _keep_first_report(self, transactions: Iterable[Transaction]) -> None:
        self._old = self._old or [tx for tx in transactions if tx.signer == self.order.victim][:1]

    def overhear(self, sender: str, message: PeerMessage) -> None:
        self._messages.append(message)
        if isinstance(message, Append):
            self._keep_first_report(message.entry.block.transactions)

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        self._messages.append(message)
        return [message]

    def build(self, transactions: list[Transaction], due_ms: float | None, now_ms: float) -> Taken:
        old = self._old if transactions else []
        self._keep_first_report(transactions)
        if old:
            self.count()
        return old + transactions, due_ms

    def act(self) -> None:
        stale = self.random.sample(self._messages, min(len(self._messages), 5))
        for message in [*map(Submit, self._old), *stale]:
            self.count()
            self.tell(self.core.others, message)


class LieCsi(Attack):
    """Marks down its rivals' users on its own channel, so that its own users win it."""

    def report(self, report: Report) -> Report:
        self.count()
        own = [user.id for user in self.chain.state.registry.users if user.home == self.name]
        values = np.frombuffer(report.values, "<i8")
        lowered = (values * 10 ** (-self.order.by_db / 10)).astype("<i8")
        is_own = np.isin(np.frombuffer(report.users, "<u4"), own)
        return replace(report, values=np.where(is_own, values, lowered).tobytes())


class OldGrants(Attack):
    """Answers its own O-DU with the same genuine grant, again and again."""

    _first: Answer | None = None

    def answer(self, answer: Answer) -> Answer:
        if self._first is None:
            self._first = answer
        else:
            self.count()
        return self._first
