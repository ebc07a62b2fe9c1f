"""Results, the certificates that make them final, and proofs of what a block did."""

from collections.abc import Iterable, Sequence

from bcpfs_ledger import merkle
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.encoding import Count, Hash, Record, encode
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.keys import Check
from bcpfs_ledger.validators import Signatures, ValidatorSet

RESULT = b"result"
EARLY_RESULT = b"early-result"


class Result(Record, frozen=True):
    """What running the contracts on one block gave. An honest node signs one per height, ever."""

    era: Count
    height: Count
    block_hash: Hash
    state_hash: Hash
    events_root: Hash
    """The Merkle root of the block's events, the grants among them."""
    next_validators: Hash


class Certificate(Record, frozen=True):
    result: Result
    signatures: Signatures

    def verify(self, chain_id: bytes, validators: ValidatorSet, check: Check | None = None) -> None:
        if self.result.era != validators.era:
            raise VerificationError(
                f"the certificate is of era {self.result.era}, not {validators.era}"
            )
        self._verify_signatures(chain_id, validators, check)

    def _verify_signatures(
        self, chain_id: bytes, validators: ValidatorSet, check: Check | None
    ) -> None:
        validators.verify_quorum(chain_id, RESULT, encode(self.result), self.signatures, check)


def early_result(term: int, result: Result) -> bytes:
    """The bytes signed to say "in this term, I take the block that gives this result"."""
    return encode((term, result))


class EarlyCertificate(Certificate, frozen=True):
    """A fast quorum's acknowledgements in one term: as final as a certificate, one hop sooner.

    It is for an O-DU that waits. No chain stores one, and none decodes as a `Certificate`.
    """

    term: Count

    def _verify_signatures(
        self, chain_id: bytes, validators: ValidatorSet, check: Check | None
    ) -> None:
        payload, size = early_result(self.term, self.result), validators.fast_quorum
        validators.verify_quorum(chain_id, EARLY_RESULT, payload, self.signatures, check, size=size)


class CertifiedBlock(Record, frozen=True):
    block: Block
    certificate: Certificate


class Transition(Record, frozen=True):
    """The last certificate of one era, and the validators that it names for the next."""

    certificate: Certificate
    validators: ValidatorSet


class EventProof(Record, frozen=True):
    """One encoded event, and its path to a certified result."""

    event: bytes
    path: merkle.Path
    certificate: Certificate

    @classmethod
    def of(cls, events: Sequence[bytes], index: int, certificate: Certificate) -> "EventProof":
        return cls(events[index], merkle.path(events, index), certificate)


class Lineage(Record, frozen=True):
    """A chain's validators from genesis on: all that a verifier of its certificates needs."""

    chain_id: Hash
    first: ValidatorSet
    transitions: tuple[Transition, ...] = ()

    @property
    def latest(self) -> ValidatorSet:
        return self.transitions[-1].validators if self.transitions else self.first

    def of_era(self, era: int) -> ValidatorSet:
        if era > len(self.transitions):
            raise VerificationError(f"the validators of era {era} are not known")
        return self.transitions[era - 1].validators if era else self.first

    def extended(self, transitions: Iterable[Transition]) -> "Lineage":
        """This lineage and the changes that follow it, each verified. Known ones are skipped."""
        lineage = self
        for transition in transitions:
            validators, result = transition.validators, transition.certificate.result
            if validators.era <= lineage.latest.era:
                continue
            if not validators.era - 1 == result.era == lineage.latest.era:
                raise VerificationError(f"the change to era {lineage.latest.era + 1} is missing")
            if result.next_validators != validators.hash:
                raise VerificationError(f"the validators of era {validators.era} are not certified")
            lineage.verify(transition.certificate)
            lineage = Lineage(self.chain_id, self.first, (*lineage.transitions, transition))
        return lineage

    def verify(self, certificate: Certificate, check: Check | None = None) -> None:
        """Check that the era is known, that the height lies in it, and the quorum's signatures."""
        era, height = certificate.result.era, certificate.result.height
        validators = self.of_era(era)
        ends = [t.certificate.result.height for t in self.transitions[max(era - 1, 0) : era + 1]]
        if (era and height <= ends[0]) or (era < len(self.transitions) and height > ends[-1]):
            raise VerificationError(f"height {height} is outside era {era}")
        certificate.verify(self.chain_id, validators, check)

    def verify_event(self, proof: EventProof, check: Check | None = None) -> None:
        if merkle.root_from(proof.event, proof.path) != proof.certificate.result.events_root:
            raise VerificationError("the event is not in the certified block")
        self.verify(proof.certificate, check)
