"""What replicas say to each other. The link tells the receiver who said it."""

from typing import Annotated

import msgspec

from bcpfs_ledger.ballots import Ballot, SignedProposal, VoteQuorum
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.certificates import Certificate, CertifiedBlock
from bcpfs_ledger.encoding import Count, Hash, Record
from bcpfs_ledger.evidence import SignedResult
from bcpfs_ledger.keys import SignatureBytes
from bcpfs_ledger.validators import MAX_OPERATORS, Signatures

MAX_FETCH_BLOCKS = 16
MAX_FETCH_BYTES = 1 << 20
SNAPSHOT_CHUNK_BYTES = 256 << 10
MAX_SNAPSHOT_BYTES = 256 << 20


class Entry(Record, frozen=True):
    """A block of the log, with the proposal that gives it its term."""

    proposal: SignedProposal = msgspec.field(name="stamp")
    block: Block


class Lock(Record, frozen=True):
    """A quorum of signed acknowledgements for one block: its term can have decided no other."""

    term: Count
    signatures: Signatures


class Tail(Record, frozen=True):
    """Where a log ended once its owner had left every term before `term`."""

    era: Count
    term: Count
    height: Count
    """Certified."""
    proposal: SignedProposal | None
    """The latest that it has taken for the height above."""
    lock: Lock | None
    """Of that proposal."""


class SignedTail(Record, frozen=True):
    signer: Annotated[str, msgspec.Meta(max_length=64)]
    tail: Tail
    signature: SignatureBytes


class Append(Record, frozen=True, tag=1):
    entry: Entry = msgspec.field(name="proposal")
    parent: Certificate | None


class Ack(Record, frozen=True, tag=2):
    """The block is on the sender's disk. It goes to all, so that none waits for the leader."""

    era: Count
    term: Count
    height: Count
    block_hash: Hash
    signature: SignatureBytes | None
    """For a lock, and checked only then. None where a quorum decides at once, and none is made."""
    leader_signature: SignatureBytes
    """From the proposal. It exposes a leader who sends different blocks to different followers."""
    result_signature: SignatureBytes | None = None
    """On what the block gives, for an early certificate, and checked only then."""
    wants_early: bool = False
    """The sender has a client that waits for one, so the next acknowledgements are to allow it."""


class Locked(Record, frozen=True, tag=3):
    """The sender has a lock on its disk."""

    era: Count
    term: Count
    height: Count
    block_hash: Hash


class Endorse(Record, frozen=True, tag=4):
    signed: SignedResult


class Status(Record, frozen=True, tag=5):
    """A heartbeat from a leader; from anyone else, a sign of life and of how far it is."""

    height: Count
    has_tail: bool
    """It holds a block above `height`, or may have held one before it lost its disk or state."""
    term_proof: VoteQuorum | None
    leading: bool = False
    probe: Count = 0
    """The `Probe.nonce` that this answers."""


class Probe(Record, frozen=True, tag=6):
    nonce: Count = 0
    """Set only by a node that has lost its disk."""


class VoteRequest(Record, frozen=True, tag=7):
    """A candidate's ballot, and the quorum of tails from which it follows."""

    ballot: Ballot
    term_proof: VoteQuorum
    certificate: Certificate | None
    tails: Annotated[tuple[SignedTail, ...], msgspec.Meta(max_length=MAX_OPERATORS)]


class VoteResponse(Record, frozen=True, tag=8):
    ballot: Ballot
    signature: SignatureBytes


class PreVote(Record, frozen=True, tag=9):
    """A call for `term`, repeated while its reason lasts. From a leader it is a resignation."""

    era: Count
    term: Count
    signature: SignatureBytes


class TermChange(Record, frozen=True, tag=10):
    """To the candidate of a new term: the sender's tail, and what it takes to use it."""

    signed: SignedTail
    term_proof: VoteQuorum
    certificate: Certificate | None
    block: Block | None


class Fetch(Record, frozen=True, tag=11):
    height: Count


class Blocks(Record, frozen=True, tag=12):
    blocks: Annotated[tuple[CertifiedBlock, ...], msgspec.Meta(max_length=MAX_FETCH_BLOCKS)]


class FetchSnapshot(Record, frozen=True, tag=13):
    """At offset 0, any snapshot from `height` up; further on, the rest of the one at `height`."""

    height: Count
    offset: Count


class SnapshotChunk(Record, frozen=True, tag=14):
    height: Count
    offset: Count
    size_bytes: Annotated[int, msgspec.Meta(ge=1, le=MAX_SNAPSHOT_BYTES)]
    data: Annotated[bytes, msgspec.Meta(min_length=1, max_length=SNAPSHOT_CHUNK_BYTES)]


Message = (
    Append
    | Ack
    | Locked
    | Endorse
    | Status
    | Probe
    | VoteRequest
    | VoteResponse
    | PreVote
    | TermChange
    | Fetch
    | Blocks
    | FetchSnapshot
    | SnapshotChunk
)
