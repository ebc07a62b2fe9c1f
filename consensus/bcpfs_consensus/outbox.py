"""What a replica asks of its host, and what it reads back from the host's disk."""

from dataclasses import dataclass
from typing import Protocol

from msgspec import Struct, field

from bcpfs_consensus.messages import Lock, Message
from bcpfs_ledger.ballots import SignedProposal, VoteQuorum
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.certificates import Certificate, CertifiedBlock, Result
from bcpfs_ledger.encoding import Count, Record
from bcpfs_ledger.errors import HaltedError
from bcpfs_ledger.evidence import Evidence
from bcpfs_ledger.machine import Execution, Snapshot


class Promises(Record, frozen=True):
    """What a replica has told others and must remember across a crash."""

    term_proof: VoteQuorum | None = None
    """The quorum that opened the current term. Without one of this era, the term is 0."""
    vote: str | None = None
    proposal: SignedProposal | None = field(default=None, name="stamp")
    """Of the tail."""
    lock: Lock | None = field(default=None, name="commit")
    """Of that proposal."""
    signed: Result | None = None
    """The highest result that it has signed."""
    silent_through: Count = 0
    """It signs nothing until this height is certified: it may have, before it lost its disk."""
    amnesiac: bool = False
    """It has lost its disk, and not yet learnt `silent_through` from its peers."""
    careful_through: Count = 0
    """A peer has lost its disk, so up to this height `signed` is synced before a result is sent."""


class Certified(Struct, frozen=True):
    execution: Execution
    certificate: Certificate
    is_free: bool = False
    """It holds no signature that waits for a sync here, so it may be shown at once."""


@dataclass(frozen=True, slots=True)
class Offence:
    """A peer sent something that no honest node sends, but which proves nothing to others."""

    peer: str
    cause: str


@dataclass(frozen=True, slots=True)
class Complaint:
    """Why this replica has begun to vote against its leader."""

    leader: str
    cause: str


@dataclass(frozen=True, slots=True)
class Diverged:
    """This node's own result differs from the certified one."""

    own: Result
    certified: Result


Notice = Evidence | Offence | Complaint | Diverged | HaltedError

Write = Block | Certified | Snapshot
"""The tail (it replaces any other at its height), a final block, or a state from a peer."""

Addressed = tuple[tuple[str, ...], Message]


class Outbox(Struct):
    """The host stores `writes` in order, then `promises`, atomically and after all earlier ones.

    If `promises` is set, that must be synced before anything of this outbox or a later one leaves
    the process: a message, evidence, or a certificate, which may hold this node's own signature.
    Otherwise the writes may wait for a later sync: a certified block is on a quorum's disks.
    Only early messages and free certificates need not wait.
    """

    writes: list[Write] = field(default_factory=list)
    promises: Promises | None = None
    messages: list[Addressed] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    decided: Certified | None = None
    """The tail is final, and an `EarlyCertificate` proves it before its certificate is there."""
    early_count: int = 0
    """So many of the first `messages` rest on no promise."""

    def take_early(self) -> list[Addressed]:
        """Remove the messages that may leave at once, whatever syncs are pending."""
        early = self.messages[: self.early_count]
        del self.messages[: self.early_count]
        self.early_count = 0
        return early


class BlockStore(Protocol):
    def certified_from(self, height: int, max_blocks: int, max_bytes: int) -> list[CertifiedBlock]:
        """Consecutive blocks from `height`: none if it is not held, else at least that one."""
