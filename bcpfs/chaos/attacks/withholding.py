"""Attacks by silence and delay, which sign nothing false and so can never be proved."""

import asyncio
from collections import deque
from collections.abc import Sequence

from bcpfs.chaos.attacks.base import Attack, Insider, Taken
from bcpfs.chaos.timeline import Misbehave
from bcpfs_consensus import messages as m
from bcpfs_contracts.common.batches import body_of
from bcpfs_contracts.common.transactions import Batch
from bcpfs_ledger.blocks import Transaction
from bcpfs_node.production.packets import PeerMessage, Submit

_HELP = (m.Ack, m.Locked, m.Endorse, m.TermChange, m.VoteResponse)


class Stall(Attack):
    """As leader, sends heartbeats but no blocks. As follower, signs nothing for others."""

    def build(self, transactions: list[Transaction], due_ms: float | None, now_ms: float) -> Taken:
        if transactions:
            self.count()
        return [], None

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        if self.core.is_leader or not isinstance(message, _HELP):
            return [message]
        self.count()
        return []


class Censor(Attack):
    """As leader, leaves out its victim's inputs. As follower, relays none and helps no block."""

    def build(self, transactions: list[Transaction], due_ms: float | None, now_ms: float) -> Taken:
        kept = [one for one in transactions if one.signer != self.order.victim]
        if len(kept) < len(transactions):
            self.count()
        return kept, due_ms

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        if isinstance(message, Submit):
            is_withheld = message.transaction.signer == self.order.victim
        else:
            is_withheld = isinstance(message, _HELP) and not self.core.is_leader
        if is_withheld:
            self.count()
        return [] if is_withheld else [message]


class StallLate(Attack):
    """As leader, holds each block for a slot. As follower, reports at the last moment."""

    def __init__(self, insider: Insider, order: Misbehave) -> None:
        super().__init__(insider, order)
        self._held: deque[tuple[float, list[Transaction]]] = deque(maxlen=4)

    def build(self, transactions: list[Transaction], due_ms: float | None, now_ms: float) -> Taken:
        if transactions:
            self._held.append((now_ms + self.rules.slot_ms, transactions))
        if not self._held:
            return [], due_ms
        if now_ms < self._held[0][0]:
            return [], self._held[0][0]
        self.count()
        return self._held.popleft()[1], None

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        if self.core.is_leader or not isinstance(message, (Submit, *_HELP)):
            return [message]
        self.count()
        late_ms = (
            0.8 * self.rules.deadline_ms if isinstance(message, Submit) else self.rules.slot_ms
        )
        asyncio.get_running_loop().call_later(late_ms / 1000, self.tell, [peer], message)
        return []


class FavourOne(StallLate):
    """As leader, gives one follower's reports a block at once, and holds the rest for a slot."""

    def build(self, transactions: list[Transaction], due_ms: float | None, now_ms: float) -> Taken:
        favoured = [one for one in transactions if one.signer == self.order.victim]
        if not favoured or any(isinstance(body_of(one), Batch) for one in transactions):
            return super().build(transactions, due_ms, now_ms)
        rest = [one for one in transactions if one not in favoured]
        self._held.append((now_ms + self.rules.slot_ms, rest))
        return favoured, None


class Starve(Attack):
    """As leader, keeps its blocks from one follower for a slot, and helps none to a certificate.

    The others get each block promptly, and see only that certificates are slow.
    """

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        is_starved = isinstance(message, m.Append) and peer == self.order.victim
        if not self.core.is_leader or not (is_starved or isinstance(message, m.Endorse)):
            return [message]
        self.count()
        loop = asyncio.get_running_loop()
        loop.call_later(self.rules.slot_ms / 1000, self.tell, [peer], message)
        return []
