"""One operator's replica of one chain: the whole of consensus behind a handful of calls."""

from collections.abc import Callable, Iterable, Iterator
from random import Random
from typing import Any

from msgspec.structs import replace

from bcpfs_consensus import deposition, election, finality, replication, terms
from bcpfs_consensus import messages as m
from bcpfs_consensus.core import Core, Term, Timing
from bcpfs_consensus.detectors.pulse import Pulse
from bcpfs_consensus.detectors.watchdog import UNTIMED, Pace, Watchdog
from bcpfs_consensus.outbox import BlockStore, Outbox, Promises
from bcpfs_consensus.recovery import amnesia, catchup, serving
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import MAX_COUNT
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.keys import Keyring
from bcpfs_ledger.machine import Machine, Tip

_VERIFIED_KEPT = 256
_EMPTY = Outbox()


def _on_status(core: Core, sender: str, status: m.Status) -> None:
    replication.on_status(core, sender, status)
    amnesia.on_status(core, sender, status)


_HANDLERS: dict[type, Callable[[Core, str, Any], None]] = {
    m.Append: replication.on_append,
    m.Ack: replication.on_ack,
    m.Locked: replication.on_locked,
    m.Endorse: finality.on_endorse,
    m.Status: _on_status,
    m.Probe: serving.on_probe,
    m.VoteRequest: election.on_vote_request,
    m.VoteResponse: election.on_vote,
    m.PreVote: terms.on_pre_vote,
    m.TermChange: election.on_term_change,
    m.Fetch: serving.on_request,
    m.Blocks: catchup.on_blocks,
    m.FetchSnapshot: serving.on_request,
    m.SnapshotChunk: catchup.on_chunk,
}


def _restored(tip: Tip, promises: Promises, tail: Block | None) -> tuple[Promises, Block | None]:
    """What the disk held, less what the tip has overtaken."""
    proposal, lock, signed = promises.proposal, promises.lock, promises.signed
    tail_hash = tail.hash if tail is not None and tip.is_extended_by(tail) else None
    lost = [
        one.height
        for one in (proposal, signed)
        if one and one.height > tip.height and one.block_hash != tail_hash
    ]
    if lost:
        # The disk is damaged. To show no tail at such a height would be to deny a promise.
        promises = replace(promises, silent_through=max(promises.silent_through, *lost))
    if proposal is None or proposal.block_hash != tail_hash:
        is_signed = signed is not None and signed.block_hash == tail_hash
        return replace(promises, proposal=None, lock=None), tail if is_signed else None
    if lock is not None and lock.term != proposal.term:
        promises = replace(promises, lock=None)
    return promises, tail


class Replica:
    """Feed it time and messages, and then do as its `outboxes` say.

    `tip`, `promises` and `tail` are what the host's disk held. A replica whose operator is not a
    validator follows the chain by polling, and signs nothing.
    """

    def __init__(
        self,
        name: str,
        keyring: Keyring,
        *,
        tip: Tip,
        promises: Promises,
        tail: Block | None,
        archive: BlockStore,
        machine: Machine,
        timing: Timing,
        pace: Pace = UNTIMED,
        random: Random,
        now_ms: float,
    ) -> None:
        stored = tail if tail is not None and tip.is_extended_by(tail) else None
        promises, tail = _restored(tip, promises, tail)
        self.watchdog = watchdog = Watchdog(1.5 * timing.election_ms, pace)
        """The host tells it of the inputs that are on their way."""
        pulse = Pulse(timing.election_ms, pace.slot_ms)
        parts = (archive, machine, timing, watchdog, pulse)
        core = Core(name, keyring, *parts, now_ms, tip, promises, tail, Term(now_ms))
        self.core = core
        self._host_ms = now_ms
        core.probe_nonce = random.randrange(1, MAX_COUNT)
        core.leader_heard_ms = now_ms
        if promises.term_proof and promises.term_proof.ballot.era != core.validators.era:
            terms.enter(core, None)
        if stored is not None:
            # If the chain halted at this block, that shows at once, with no quorum to decide it.
            finality.executed(core, stored)
        finality.advance(core)

    @property
    def tip(self) -> Tip:
        return self.core.tip

    @property
    def leader(self) -> str | None:
        return self.core.leader

    @property
    def term(self) -> int:
        return self.core.term

    @property
    def tail(self) -> Block | None:
        return self.core.tail

    @property
    def can_propose(self) -> bool:
        return replication.can_propose(self.core)

    @property
    def is_signing(self) -> bool:
        return self.core.key is not None

    @property
    def halt(self) -> str | None:
        """At which block the contracts raised, and what, if they have."""
        return None if self.core.halt is None else str(self.core.halt)

    @property
    def blocks_behind(self) -> int:
        """How far ahead the peers are, leaving out as many claims as could be lies."""
        core = self.core
        heights = sorted((core.peers[name].height for name in core.others), reverse=True)
        believed = heights[core.validators.faults :]
        return max(believed[0] - core.tip.height, 0) if believed else 0

    def is_calm_at(self, now_ms: float) -> bool:
        """Whether nothing is timed finely, so that a tick each half heartbeat is enough."""
        core = self.core
        if core.leader is None or (core.lock_due_ms is not None and core.execution is None):
            return False
        own_ms = core.now_ms + now_ms - self._host_ms
        silence_ms = own_ms - core.leader_heard_ms
        is_quiet = not core.is_leader and core.pulse.is_quiet(own_ms, silence_ms)
        return silence_ms < 2 * core.timing.heartbeat_ms and not is_quiet

    def outboxes(self) -> Iterator[Outbox]:
        """What the host is to do, in order. It must do as each says before it asks for the next.

        Between two of them comes the slow part of taking a block, so no message waits for that.
        """
        core = self.core
        while (out := core.out) != _EMPTY:
            core.out = Outbox()
            yield out
            replication.follow_up(core)

    def _at(self, now_ms: float) -> Core:
        """Move the replica's own clock on, by no more than one heartbeat at a time.

        A longer gap means that this process stood still, and says nothing of its peers: their
        messages are waiting. Counting it would turn every stall of the host into an election.
        """
        core = self.core
        core.now_ms += min(max(now_ms - self._host_ms, 0), core.timing.heartbeat_ms)
        self._host_ms = now_ms
        return core

    def tick(self, now_ms: float) -> None:
        """Let time pass. Call it at least every `Timing.retry_ms`, with a monotonic clock."""
        core = self._at(now_ms)
        if core.now_ms >= core.gossip_due_ms:
            self._gossip()
        if core.promises.amnesiac:
            amnesia.try_finish(core)
        deposition.check_inputs_ordered(core, now_ms)
        election.tick(core)
        replication.tick(core)
        catchup.tick(core)
        serving.tick(core)
        self._take_early_entry()

    def _gossip(self) -> None:
        core = self.core
        core.gossip_due_ms = core.now_ms + core.timing.heartbeat_ms
        if core.promises.amnesiac:
            amnesia.probe(core)
        elif core.key is None or core.leader is None:
            core.send_early(core.others, m.Probe())

    def receive(self, sender: str, message: m.Message, now_ms: float) -> bool:
        """Handle a message from an authenticated peer. True if there is now an outbox.

        A bad one is noted as an `Offence`, and its sender goes unheard for one heartbeat, which
        bounds the signature checks that it can waste.
        """
        core = self._at(now_ms)
        peer = core.peers[sender]
        if sender != core.name and core.now_ms - peer.offended_ms >= core.timing.heartbeat_ms:
            peer.is_lost = False
            self._handle(sender, message)
            if core.early:
                self._take_early_entry()
            if core.leader is None or core.out.notices:
                election.tick(core)
        return core.out != _EMPTY

    def _handle(self, sender: str, message: m.Message) -> None:
        core = self.core
        try:
            _HANDLERS[type(message)](core, sender, message)
        except VerificationError as error:
            deposition.note_offence(core, sender, str(error))
            catchup.give_up(core, sender)

    def _take_early_entry(self) -> None:
        core = self.core
        if core.early and core.early[1].entry.proposal.height <= core.tip.height + 1:
            (sender, append), core.early = core.early, None
            self._handle(sender, append)

    def admit(self, transaction: Transaction, *, own: bool = False) -> bool:
        """Check a transaction's signature, and remember it so that no block checks it again.

        `own` skips the check: it is for a transaction just signed with the key that the tip names.
        """
        core = self.core
        key = core.tip.state.key_of(transaction.signer)
        if key is None:
            return False
        if key + transaction.id in core.verified:
            return True
        if not (own or transaction.is_signed_by(key, core.chain_id)):
            return False
        core.verified[key + transaction.id] = None
        if len(core.verified) > _VERIFIED_KEPT:
            del core.verified[next(iter(core.verified))]
        return True

    def propose(self, transactions: Iterable[Transaction], now_ms: float) -> None:
        """Order a block of transactions that this tip admits. Only while `can_propose`."""
        replication.propose(self._at(now_ms), tuple(transactions))

    def peer_lost(self, peer: str, now_ms: float) -> None:
        core = self._at(now_ms)
        catchup.give_up(core, peer)
        deposition.on_peer_lost(core, peer)
        election.tick(core)

    def suspect_leader(self, now_ms: float) -> None:
        """Call for another leader for a while. The term ends once f others do the same."""
        core = self._at(now_ms)
        deposition.suspect_leader(core)
        election.tick(core)

    def step_aside(self, now_ms: float) -> None:
        """Before a clean stop: hand over the lead, and never stand again."""
        core = self._at(now_ms)
        core.stopping = True
        election.tick(core)
