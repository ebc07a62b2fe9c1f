"""What replicas say to each other. The link tells the receiver who said it."""

from typing import Annotated

import msgspec

from ledger.ballots import Ballot, Poll, Stamp
from ledger.blocks import Block
from ledger.certificates import Certificate, CertifiedBlock
from ledger.encoding import Count, Hash, Record
from ledger.evidence import SignedResult
from ledger.keys import SignatureBytes
from ledger.validators import Signatures

MAX_FETCH_BLOCKS = 16
MAX_FETCH_BYTES = 1 << 20
SNAPSHOT_CHUNK_BYTES = 256 << 10
MAX_SNAPSHOT_BYTES = 256 << 20


class Proposal(Record, frozen=True):
    stamp: Stamp
    block: Block


class Commit(Record, frozen=True):
    """A quorum of acknowledgements, all of one term, for one block."""

    term: Count
    signatures: Signatures


class Append(Record, frozen=True, tag=1):
    proposal: Proposal
    parent: Certificate | None


class Ack(Record, frozen=True, tag=2):
    """Sent to every validator, so that each commits without waiting for the leader to say so."""

    era: Count
    term: Count
    height: Count
    block_hash: Hash
    signature: SignatureBytes
    leader_signature: SignatureBytes
    """From the stamp. It exposes a leader who sends different blocks to different followers."""


class Committed(Record, frozen=True, tag=3):
    """Sent when a certificate is overdue, for those who missed the block or its quorum."""

    block: Block
    commit: Commit


class Endorse(Record, frozen=True, tag=4):
    signed: SignedResult


class Status(Record, frozen=True, tag=5):
    """A heartbeat from a leader; from anyone else, a sign of life and of how far it is."""

    height: Count
    has_tail: bool
    """It holds a block above `height`, or may have held one before it lost its disk or state."""
    term_proof: Poll | None
    leading: bool = False
    probe: Count = 0
    """The `Probe.nonce` that this answers."""
    tail: Hash | None = None


class Probe(Record, frozen=True, tag=6):
    nonce: Count = 0


class VoteRequest(Record, frozen=True, tag=7):
    ballot: Ballot
    term_proof: Poll | None
    certificate: Certificate | None
    tail: Proposal | None


class Vote(Record, frozen=True, tag=8):
    ballot: Ballot
    signature: SignatureBytes


class Refusal(Record, frozen=True, tag=9):
    """No vote, because the voter knows more: here is what the candidate lacks."""

    height: Count
    term_proof: Poll | None
    tail: Proposal | None


class Resign(Record, frozen=True, tag=10):
    era: Count
    term: Count
    successor: Annotated[str, msgspec.Meta(max_length=64)]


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
    | Committed
    | Endorse
    | Status
    | Probe
    | VoteRequest
    | Vote
    | Refusal
    | Resign
    | Fetch
    | Blocks
    | FetchSnapshot
    | SnapshotChunk
)
