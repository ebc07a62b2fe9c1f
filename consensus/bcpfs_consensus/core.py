"""One replica's variables, and the few operations on them that every rule needs."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from bcpfs_consensus.detectors.pulse import Pulse
from bcpfs_consensus.detectors.watchdog import Watchdog
from bcpfs_consensus.messages import (
    Ack,
    Append,
    Entry,
    Fetch,
    FetchSnapshot,
    Locked,
    Message,
    PreVote,
    Status,
    TermChange,
    VoteRequest,
    VoteResponse,
)
from bcpfs_consensus.outbox import BlockStore, Outbox, Promises
from bcpfs_ledger.ballots import SignedProposal, VoteQuorum
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.errors import HaltedError
from bcpfs_ledger.evidence import SignedResult
from bcpfs_ledger.keys import Keyring, SigningKey
from bcpfs_ledger.machine import Execution, Machine, Tip
from bcpfs_ledger.validators import ValidatorSet

NEVER = float("-inf")
_MOST_DOUBLINGS = 5


@dataclass(frozen=True, slots=True)
class Timing:
    heartbeat_ms: float = 100
    election_ms: float = 400
    """How long a leader may be silent, or a candidate take, before a follower wants another."""
    shun_ms: float = 10_000
    """How long a complaint or an offence is held against a leader."""

    @property
    def retry_ms(self) -> float:
        return self.heartbeat_ms / 4


@dataclass(slots=True)
class Campaign:
    request: VoteRequest
    block: Block | None
    """The one that the ballot names."""
    votes: dict[str, bytes]


@dataclass(slots=True)
class Term:
    """What a replica knows of the present term, and may forget in a crash."""

    waiting_since_ms: float
    """For a mandate, while a quorum is there to give one. After that, for the tail."""
    elected_ms: float = NEVER
    campaign: Campaign | None = None
    vote: VoteResponse | None = None
    is_resigned: bool = False
    doubted_until_ms: float = NEVER
    repeat_due_ms: float = NEVER
    """Of our part in the election."""
    calling_since_ms: float | None = None
    """For the next term."""
    call_due_ms: float = NEVER


@dataclass(slots=True)
class Download:
    """A catch-up request in flight, and the part of a snapshot received so far."""

    from_height: int
    ends_ms: float
    snapshot_height: int = 0
    data: bytearray = field(default_factory=bytearray)


@dataclass(slots=True)
class EncodedSnapshot:
    """An encoded snapshot, kept while peers ask for it."""

    height: int
    data: bytes
    used_ms: float


@dataclass(slots=True)
class Peer:
    """The latest that one peer has said. One of each, so that no peer can fill memory."""

    height: int = 0
    heard_ms: float = NEVER
    """When it last showed that it is in our term."""
    is_lost: bool = False
    """Its link has closed, and it has said nothing since."""
    ack: Ack | None = None
    locked: Locked | None = None
    endorsement: SignedResult | None = None
    probed: Status | None = None

    pre_vote: PreVote | None = None
    pre_voted_ms: float = NEVER
    term_change: TermChange | None = None

    download: Download | None = None
    failed_ms: float = NEVER
    """When it last let a catch-up request down."""
    request: Fetch | FetchSnapshot | None = None
    """What it has asked of us and must wait for. A later request replaces it."""
    served_until_ms: float = NEVER
    asked_until_ms: float = NEVER
    ignored_until_ms: float = NEVER
    """It has flooded us, and none of its requests is answered until then."""
    offer: EncodedSnapshot | None = None

    offended_ms: float = NEVER
    shunned_until_ms: float = NEVER
    accused_ms: dict[type, float] = field(default_factory=dict)


@dataclass(slots=True)
class Core:
    name: str
    keyring: Keyring
    archive: BlockStore
    machine: Machine
    timing: Timing
    watchdog: Watchdog
    pulse: Pulse
    now_ms: float

    tip: Tip
    promises: Promises
    tail: Block | None
    present: Term
    execution: Execution | None = None
    """Of the tail, once it is decided."""
    rehearsal: Execution | None = None
    """Of the block last run on the tip, decided or not."""
    acknowledged: SignedProposal | None = None
    """The last proposal whose first acknowledgement is behind us."""
    wants_early: Callable[[], bool] = lambda: False
    """Whether the host has a client that waits for an early certificate."""
    early_wanted_until_ms: float = NEVER
    """By any node."""
    early_height: int = 0
    """The last for which the host has had one."""
    diverged_at: int = 0
    """The height for which its contracts gave another result than the certified one, or none."""
    halt: HaltedError | None = None
    """Why they gave none."""

    lock_due_ms: float | None = None
    """A quorum has acknowledged the tail, and a fast quorum is awaited until then."""
    locking_until_ms: float = NEVER
    """The last blocks needed locks, so no fast quorum is awaited."""
    careful_height: int = 0
    """The last height whose result had to be synced before its signature could leave."""

    leader: str | None = None
    """While it is being heard."""
    leader_heard_ms: float = 0
    failed_terms: int = 0
    """Entered since the last certified block."""
    stopping: bool = False

    heartbeat_due_ms: float = 0
    gossip_due_ms: float = 0
    resend_due_ms: float = 0
    early: tuple[str, Append] | None = None
    hedge_due_ms: float = 0
    offer: EncodedSnapshot | None = None
    dump_due_ms: float = NEVER
    probe_nonce: int = 0
    verified: dict[bytes, None] = field(default_factory=dict)
    """The key and id, joined, of recent transactions whose signatures have been checked."""
    peers: dict[str, Peer] = field(default_factory=lambda: defaultdict(Peer))
    out: Outbox = field(default_factory=Outbox)

    # Nearly every rule asks for these, so they are worked out when they change.
    chain_id: bytes = field(init=False)
    validators: ValidatorSet = field(init=False)
    """Of the tip's era."""
    others: tuple[str, ...] = field(init=False)
    term: int = field(init=False)
    mandate: VoteQuorum | None = field(init=False)
    """The votes that made this term's leader, once they are known."""

    def __post_init__(self) -> None:
        self.chain_id = self.tip.lineage.chain_id
        self.note_era()
        self._note_term()

    def note_era(self) -> None:
        self.validators = self.tip.state.validators
        self.others = tuple(name for name in self.validators.keys if name != self.name)

    def _note_term(self) -> None:
        proof = self.promises.term_proof
        self.term = proof.ballot.term if proof else 0
        self.mandate = None if proof is None or proof.ballot.trial else proof

    def candidate_of(self, term: int) -> str:
        members = self.validators.members
        return members[(term - 1) % len(members)].name

    @property
    def candidate(self) -> str:
        """Who leads this term, or alone may stand in it."""
        mandate = self.mandate
        return mandate.ballot.candidate if mandate else self.candidate_of(self.term)

    @property
    def timeout_ms(self) -> float:
        """One of any f + 1 leaders is honest, so when they all fail it is time that was short."""
        doublings = max(self.failed_terms - 1, 0) // (self.validators.faults + 1)
        return self.timing.election_ms * (1 << min(doublings, _MOST_DOUBLINGS))

    @property
    def is_leader(self) -> bool:
        return self.leader == self.name

    @property
    def entry(self) -> Entry | None:
        proposal = self.promises.proposal
        return Entry(proposal, self.tail) if proposal and self.tail else None

    @property
    def key(self) -> SigningKey | None:
        """The key to sign with, if this replica is a validator and fit to sign at all."""
        promises, validators = self.promises, self.validators
        if self.diverged_at or promises.amnesiac:
            return None
        # Where nothing commits without every node, the block that the others hold is the one
        # that we signed, and silence would stop the chain for good.
        if self.tip.height < promises.silent_through and validators.quorum < len(validators.keys):
            return None
        return self.keyring.find(validators.keys.get(self.name))

    @property
    def is_routine(self) -> bool:
        """Whether the tail's decision can be relied on without a record of it on the disk.

        No term undoes a decision while there are at most f faults. There may be more to it at a
        term's first height, which may come from before an upgrade, and after a peer lost its disk.
        """
        proposal, careful_through = self.promises.proposal, self.promises.careful_through
        return (
            proposal is not None
            and proposal.height > max(proposal.mandate.ballot.height + 1, careful_through)
            and self.validators.quorum > 1
        )

    def promise(self, **changes: Any) -> None:
        """Change what must survive a crash. Nothing is sent from here on until it is synced."""
        self.out.promises = self.promises = replace(self.promises, **changes)
        if "term_proof" in changes:
            self._note_term()

    def promise_lazily(self, **changes: Any) -> None:
        """Change what a crash may undo. It goes to the disk with the next promise."""
        self.promises = replace(self.promises, **changes)
        if self.out.promises is not None:
            self.out.promises = self.promises

    def send(self, to: str, message: Message) -> None:
        self.out.messages.append(((to,), message))

    def send_early(self, to: tuple[str, ...], message: Message) -> None:
        """For what promises nothing, and so need not wait for the disk."""
        if to:
            self.out.messages.insert(self.out.early_count, (to, message))
            self.out.early_count += 1

    def broadcast(self, message: Message, to: Iterable[str] | None = None) -> None:
        names = self.others if to is None else tuple(to)
        if names:
            self.out.messages.append((names, message))

    def status(self, probe: int = 0) -> Status:
        height, promises = self.tip.height, self.promises
        has_tail = self.tail is not None or max(self.diverged_at, promises.silent_through) > height
        return Status(height, has_tail, promises.term_proof, self.is_leader, probe)

    def tell_status(self, to: str) -> None:
        self.send_early((to,), self.status())
