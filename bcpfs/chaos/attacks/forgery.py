"""Lies about the chain itself: its blocks, results, commits and states."""

import dataclasses
from collections.abc import Sequence

from msgspec.structs import replace

from bcpfs.chaos.attacks.base import Attack, Insider
from bcpfs.chaos.timeline import Misbehave
from bcpfs_consensus import messages as m
from bcpfs_consensus import replication
from bcpfs_contracts.edge_chain.scheduling import Averages
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.certificates import RESULT, CertifiedBlock, Result
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.evidence import SignedResult
from bcpfs_ledger.machine import Snapshot, execute
from bcpfs_node.production.packets import PeerMessage

_OTHER_HASH = bytes(32)
_BOAST_BLOCKS = 1000
_SPLIT_MS = 1500


def _endorsement(attack: Attack, result: Result) -> m.Endorse:
    return m.Endorse(SignedResult(result, attack.sign(RESULT, encode(result))))


class Equivocate(Attack):
    """As leader, gives one follower a block of its own. As follower, signs two results."""

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        if isinstance(message, m.Append) and peer == self.order.victim:
            self.count()
            return [self.proposing(message, message.entry.block.transactions[:-1])]
        if isinstance(message, m.Endorse) and not self.core.is_leader:
            self.count()
            other = replace(message.signed.result, block_hash=_OTHER_HASH)
            return [_endorsement(self, other), message]
        return [message]


class SplitCommit(Attack):
    """Gives out two blocks, so that only followers whom nobody hears see a quorum for the first.

    Then it resigns, signs no result, and shows the second block as its tail to every candidate.
    Soon after, it says nothing more. As follower, it lets one node alone count it for a block.
    """

    def __init__(self, insider: Insider, order: Misbehave) -> None:
        super().__init__(insider, order)
        self._second: m.Append | None = None
        self._misled: list[str] = []
        self._gone_ms = 0.0

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        if self._second is None and isinstance(message, m.Append) and self.core.is_leader:
            self._split(message)
        if self._second is None:
            return self._as_follower(peer, message)
        if self.core.now_ms > self._gone_ms:
            return []
        second = self._second.entry.proposal
        if isinstance(message, m.Append) and message.entry.proposal.mandate == second.mandate:
            return [self._second if peer in self._misled else message]
        is_own = isinstance(message, m.Ack) and message.term == second.term
        is_hidden = isinstance(message, m.Endorse) or (is_own and peer in self._misled)
        return [] if is_hidden else [message]

    def _as_follower(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        is_help = isinstance(message, m.Ack | m.Locked | m.Endorse)
        if self.core.is_leader or not is_help or peer == self.core.others[-1]:
            return [message]
        self.count()
        return []

    def _split(self, first: m.Append) -> None:
        core = self.core
        self._second = self.proposing(first, first.entry.block.transactions[:-1])
        self._gone_ms = core.now_ms + _SPLIT_MS
        longest_unheard_first = sorted(core.others, key=lambda name: core.peers[name].heard_ms)
        self._misled = longest_unheard_first[core.validators.quorum - 1 :]
        self.count()

    def act(self) -> None:
        core = self.core
        if self._second is not None and core.is_leader:
            if core.tip.is_extended_by(self._second.entry.block) and core.execution is None:
                replication.store_tail(core, self._second.entry)
            core.present.is_resigned, core.leader = True, None


class SignWrongResult(Attack):
    """Signs other grants than the contracts give."""

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        if not isinstance(message, m.Endorse):
            return [message]
        self.count()
        return [_endorsement(self, replace(message.signed.result, events_root=_OTHER_HASH))]


class FalseCommit(Attack):
    """Says that a block is locked, or certified, which no quorum has stored."""

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        if isinstance(message, m.Append):
            return [self._lie_about(message.entry.block)]
        return [message]

    def act(self) -> None:
        tip = self.core.tip
        self.tell(self.core.others, self._lie_about(Block(tip.height + 1, tip.block_hash, ())))

    def _lie_about(self, block: Block) -> PeerMessage:
        self.count()
        core = self.core
        if self.random.random() < 0.5 and core.tip.is_extended_by(block):
            certificate = self.false_certificate(
                execute(core.machine, core.tip.state, block).result
            )
            return m.Blocks((CertifiedBlock(block, certificate),))
        return m.Locked(core.validators.era, core.term, block.height, block.hash)


class BadSnapshot(Attack):
    """Claims to be far ahead, and gives whoever asks a state with every average wiped."""

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        if isinstance(message, m.Status):
            return [replace(message, height=message.height + _BOAST_BLOCKS)]
        return [] if isinstance(message, m.Blocks | m.SnapshotChunk) else [message]

    def act(self) -> None:
        self.tell(self.core.others, m.Status(self.core.tip.height + _BOAST_BLOCKS, False, None))

    def overhear(self, sender: str, message: PeerMessage) -> None:
        tip, true = self.core.tip, self.chain.state
        if not isinstance(message, m.Fetch | m.FetchSnapshot) or tip.certificate is None:
            return
        self.count()
        state = dataclasses.replace(true, averages=Averages.zeros(len(true.registry.users)))
        # A true certificate serves for a peer that is behind it; the others need a forged one.
        certificate = tip.certificate
        if message.height > tip.height:
            height = message.height + _BOAST_BLOCKS
            result = replace(certificate.result, height=height, state_hash=state.hash)
            certificate = self.false_certificate(result)
        data = encode(Snapshot(certificate, tip.lineage.transitions, state.dump()))
        for offset in range(0, len(data), m.SNAPSHOT_CHUNK_BYTES):
            chunk = data[offset : offset + m.SNAPSHOT_CHUNK_BYTES]
            self.tell(
                [sender], m.SnapshotChunk(certificate.result.height, offset, len(data), chunk)
            )
