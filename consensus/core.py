"""One replica's variables, and the few operations on them that every rule needs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from random import Random
from typing import Any

from msgspec.structs import replace

from consensus.messages import Ack, Append, Message, Proposal, Status
from consensus.outbox import Archive, Outbox, Promises
from ledger.ballots import Ballot, Poll
from ledger.blocks import Block
from ledger.evidence import Evidence, SignedResult
from ledger.keys import Keyring, SigningKey
from ledger.machine import Execution, Restore, Tip
from ledger.validators import ValidatorSet


@dataclass(frozen=True, slots=True)
class Timing:
    heartbeat_ms: float = 100
    election_ms: float = 400
    """A follower campaigns after 1 to 1.5 times this much silence from its leader."""
    shun_ms: float = 10_000
    """How long a leader that was found wanting gets no vote."""

    @property
    def retry_ms(self) -> float:
        return self.heartbeat_ms / 4


@dataclass(slots=True)
class Campaign:
    ballot: Ballot
    ends_ms: float
    retry_ms: float = 0
    votes: dict[str, bytes] = field(default_factory=dict)


@dataclass(slots=True)
class Download:
    """The one catch-up request in flight, and the part of a snapshot received so far."""

    peer: str
    ends_ms: float
    snapshot_height: int = 0
    data: bytearray = field(default_factory=bytearray)


@dataclass(slots=True)
class Peer:
    """The latest that one peer has said. One of each, so that no peer can fill memory."""

    height: int = 0
    heard_ms: float = float("-inf")
    """When it last showed that it follows this leader."""
    ack: Ack | None = None
    endorsement: SignedResult | None = None
    pre_voted_term: int = 0
    failed_ms: float = float("-inf")
    """When it last let a catch-up request down."""
    probed: Status | None = None


@dataclass(slots=True)
class Core:
    name: str
    keyring: Keyring
    archive: Archive
    restore: Restore
    timing: Timing
    random: Random
    now_ms: float

    tip: Tip
    promises: Promises
    tail: Block | None
    execution: Execution | None = None
    """Of the tail, once it is committed."""
    diverged_at: int = 0

    leader: str | None = None
    leader_heard_ms: float = 0
    election_due_ms: float = 0
    campaign: Campaign | None = None
    voted_ms: float = float("-inf")
    resigned_term: int = 0
    shunned: dict[str, float] = field(default_factory=dict)
    stopping: bool = False

    heartbeat_due_ms: float = 0
    gossip_due_ms: float = 0
    resend_due_ms: float = 0
    early: tuple[str, Append] | None = None
    download: Download | None = None
    offer: tuple[int, float, bytes] | None = None
    """The snapshot being served: its height, when it was last asked for, and its bytes."""
    probe_nonce: int = 0
    verified: dict[bytes, None] = field(default_factory=dict)
    """Ids of recent transactions whose signatures have been checked."""
    peers: dict[str, Peer] = field(default_factory=dict)
    out: Outbox = field(default_factory=Outbox)

    @property
    def chain_id(self) -> bytes:
        return self.tip.lineage.chain_id

    @property
    def validators(self) -> ValidatorSet:
        return self.tip.state.validators

    @property
    def term(self) -> int:
        proof = self.promises.term_proof
        return proof.ballot.term if proof else 0

    @property
    def is_leader(self) -> bool:
        return self.leader == self.name

    @property
    def others(self) -> tuple[str, ...]:
        return tuple(name for name in self.validators.keys if name != self.name)

    @property
    def proposal(self) -> Proposal | None:
        stamp = self.promises.stamp
        return Proposal(stamp, self.tail) if stamp and self.tail else None

    @property
    def key(self) -> SigningKey | None:
        """The key to sign with, if this replica is a validator and fit to sign at all."""
        promises = self.promises
        if self.diverged_at or promises.amnesiac or self.tip.height < promises.silent_through:
            return None
        return self.keyring.find(self.validators.keys.get(self.name))

    def peer(self, name: str) -> Peer:
        return self.peers.get(name) or self.peers.setdefault(name, Peer())

    def promise(self, **changes: Any) -> None:
        """Change what must survive a crash. Nothing is sent from here on until it is synced."""
        self.out.promises = self.promises = replace(self.promises, **changes)

    def send(self, to: str, message: Message) -> None:
        self.out.messages.append(((to,), message))

    def broadcast(self, message: Message, to: Iterable[str] | None = None) -> None:
        names = self.others if to is None else tuple(to)
        if names:
            self.out.messages.append((names, message))

    def status(self, probe: int = 0) -> Status:
        has_tail = self.tail is not None or bool(self.diverged_at)
        return Status(self.tip.height, has_tail, self.promises.term_proof, self.is_leader, probe)

    def accuse(self, evidence: Evidence) -> None:
        self.out.notices.append(evidence)
        self.shun(evidence.offender)

    def shun(self, name: str) -> None:
        """Withhold votes from `name` for a while, and look for another leader if it leads."""
        is_new = not self.is_shunned(name)
        self.shunned.pop(name, None)
        self.shunned[name] = self.now_ms + self.timing.shun_ms
        # No more than can be Byzantine, so that someone is always left to elect.
        while len(self.shunned) > max(self.validators.faults, 1):
            del self.shunned[next(iter(self.shunned))]
        if is_new and name == self.leader:
            self.campaign_in_turn(after=name)

    def is_shunned(self, name: str) -> bool:
        return name in self.tip.state.barred or self.shunned.get(name, 0) > self.now_ms

    def wait_for_leader(self) -> None:
        self.election_due_ms = self.now_ms + self.timing.election_ms * self.random.uniform(1, 1.5)

    def campaign_in_turn(self, *, after: str | None = None, first: str | None = None) -> None:
        """Campaign soon. Taking turns in the validators' order avoids a split vote."""
        names = list(self.validators.keys)
        if self.name in names:
            start = names.index(first) if first in names else 0
            start = names.index(after) + 1 if after in names else start
            turn = (names.index(self.name) - start) % len(names)
            self.election_due_ms = self.now_ms + turn * 2 * self.timing.retry_ms

    def learn_term(self, proof: Poll | None) -> None:
        """Move to a later term of this era, or from its pre-votes to its mandate, on proof."""
        if proof is None or proof.ballot.era != self.validators.era:
            return
        known = self.promises.term_proof
        if proof.ballot.term > self.term:
            proof.verify(self.chain_id, self.validators)
            self.promise(term_proof=proof, vote=None)
            self.leader = self.campaign = None
            self.wait_for_leader()
        elif known and known.ballot.trial > proof.ballot.trial and proof.ballot.term == self.term:
            proof.verify(self.chain_id, self.validators)
            self.promise(term_proof=proof)
