"""What every attack can do. Left as it is, each hook behaves honestly."""

from collections import Counter
from collections.abc import Iterable, Sequence
from random import Random
from typing import Any

from msgspec.structs import replace

from bcpfs.chaos.timeline import Misbehave
from bcpfs_consensus.core import Core
from bcpfs_consensus.messages import Append, Entry
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.common.transactions import Report
from bcpfs_ledger.ballots import ACK, acknowledgement
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.certificates import RESULT, Certificate, Result
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.validators import Signature
from bcpfs_node.chains.chain import Chain
from bcpfs_node.chains.grants import Answer
from bcpfs_node.operator import Node
from bcpfs_node.production.packets import Packet, PeerMessage

_TICKS_PER_ACT = 5


Taken = tuple[list[Transaction], float | None]
"""A block's transactions; or none, and when to ask again."""


class Insider:
    """A node as its attacks hold it, from one to the next."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.deeds: Counter[str] = Counter()
        self.send_frame = node.mesh.send
        """The honest one, past any attack."""


class Attack:
    def __init__(self, insider: Insider, order: Misbehave) -> None:
        self.insider, self.order, self.node = insider, order, insider.node
        self.name, self.random = insider.node.name, Random()
        self.rules: Rules = self.node.genesis.rules
        self.chain: Chain[Any] = self.node.chains[self.node.genesis.regions[0].name]
        self._ticks = 0

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        """What goes to `peer` in place of an honest message."""
        return [message]

    def overhear(self, sender: str, message: PeerMessage) -> None:
        """Sees each message before the node does."""

    def build(self, transactions: list[Transaction], due_ms: float | None, now_ms: float) -> Taken:
        """As leader: what goes into the next block, in place of the honest choice."""
        return transactions, due_ms

    def report(self, report: Report) -> Report:
        """What is signed in place of its O-DU's report."""
        return report

    def answer(self, answer: Answer) -> Answer:
        """What its own O-DU is given in place of its grant."""
        return answer

    def act(self) -> None:
        """Called about ten times a second."""

    def tick(self) -> None:
        # Every attacker calls for the end of each term but its own, so as to lead again soon.
        if self.core.candidate != self.name:
            self.core.present.doubted_until_ms = self.core.now_ms + self.core.timing.heartbeat_ms
        if self._ticks % _TICKS_PER_ACT == 0:
            self.act()
        self._ticks += 1

    @property
    def core(self) -> Core:
        return self.chain.replica.core

    def count(self) -> None:
        """Note one misdeed. A run in which an attack did nothing has shown nothing."""
        self.insider.deeds[self.order.attack] += 1

    def tell(self, peers: Iterable[str], message: PeerMessage) -> None:
        frame = encode(Packet(self.chain.name, message))
        for peer in peers:
            self.insider.send_frame(peer, frame)

    def sign(self, kind: bytes, payload: bytes) -> bytes:
        key = self.node.keyring.find(self.core.validators.keys[self.name])
        assert key is not None
        return key.sign(self.core.chain_id, kind, payload)

    def false_quorum(self, kind: bytes, payload: bytes) -> tuple[Signature, ...]:
        """Its own signature: alone, repeated, or under everyone's name."""
        own, names = self.sign(kind, payload), list(self.core.validators.keys)
        signers = self.random.choice([[self.name], [self.name] * len(names), names])
        return tuple(Signature(name, own) for name in signers)

    def false_certificate(self, result: Result) -> Certificate:
        return Certificate(result, self.false_quorum(RESULT, encode(result)))

    def proposing(self, append: Append, transactions: Iterable[Transaction]) -> Append:
        """`append` with other transactions, under a good proposal."""
        proposal = append.entry.proposal
        block = replace(append.entry.block, transactions=tuple(transactions))
        payload = acknowledgement(
            proposal.mandate.ballot.era, proposal.term, block.height, block.hash
        )
        proposal = replace(proposal, block_hash=block.hash, signature=self.sign(ACK, payload))
        return replace(append, entry=Entry(proposal, block))
