"""What Raft's participants sign: votes for a leader, and acknowledgements of its blocks."""

from typing import Annotated

import msgspec

from bcpfs_ledger.encoding import Count, Hash, Record, encode
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.keys import SignatureBytes
from bcpfs_ledger.validators import Signatures, ValidatorSet

ACK = b"acknowledgement"


def acknowledgement(era: int, term: int, height: int, block_hash: bytes) -> bytes:
    """The bytes signed to say "in this term, I take this block and no other"."""
    return encode((era, term, height, block_hash))


class Ballot(Record, frozen=True):
    """A candidacy, with the log that it rests on. Terms start again with each era."""

    era: Count
    term: Count
    candidate: Annotated[str, msgspec.Meta(max_length=64)]
    height: Count
    """The candidate's certified height."""
    tail: Hash | None
    """The block above that height which an earlier term may have decided. It must come first."""
    trial: bool = False
    """A pre-vote, which asks for the term and binds the voter to nothing."""

    @property
    def kind(self) -> bytes:
        return b"pre-vote" if self.trial else b"vote"


class VoteQuorum(Record, frozen=True):
    """A quorum for one ballot. Of pre-votes it opens a term; of votes it is a leader's mandate."""

    ballot: Ballot
    signatures: Signatures

    def verify(self, chain_id: bytes, validators: ValidatorSet) -> None:
        if self.ballot.era != validators.era:
            raise VerificationError(f"the poll is of era {self.ballot.era}, not {validators.era}")
        size = validators.opening_quorum if self.ballot.trial else validators.quorum
        payload = encode(self.ballot)
        validators.verify_quorum(chain_id, self.ballot.kind, payload, self.signatures, size=size)


class SignedProposal(Record, frozen=True):
    """A leader's signature on the block that it proposes, with its mandate."""

    mandate: VoteQuorum
    height: Count
    block_hash: Hash
    signature: SignatureBytes

    @property
    def term(self) -> int:
        return self.mandate.ballot.term

    @property
    def leader(self) -> str:
        return self.mandate.ballot.candidate

    def verify_signature(self, chain_id: bytes, validators: ValidatorSet) -> None:
        payload = acknowledgement(validators.era, self.term, self.height, self.block_hash)
        if not validators.has_signed(self.leader, chain_id, ACK, payload, self.signature):
            raise VerificationError(f"bad signature by {self.leader!r} on its proposal")

    def verify(self, chain_id: bytes, validators: ValidatorSet) -> None:
        if self.mandate.ballot.trial:
            raise VerificationError("pre-votes are no mandate")
        self.mandate.verify(chain_id, validators)
        self.verify_signature(chain_id, validators)
