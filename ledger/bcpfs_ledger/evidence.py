"""Proof of misbehaviour that anyone can check from the genesis file.

Each kind holds something that the offender signed and that an honest node never signs, whatever
crashes it suffers. Silence, lateness and unsigned lies leave no such proof.
"""

from msgspec import field

from bcpfs_ledger import merkle
from bcpfs_ledger.ballots import SignedProposal
from bcpfs_ledger.blocks import Header, Transaction
from bcpfs_ledger.certificates import RESULT, Certificate, EarlyCertificate, Lineage, Result
from bcpfs_ledger.encoding import Name, Record, encode
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.keys import SignatureBytes
from bcpfs_ledger.validators import ValidatorSet


class SignedResult(Record, frozen=True):
    result: Result
    signature: SignatureBytes


class DoubleSigning(Record, frozen=True, tag_field="kind", tag="double-signing"):
    """Two different results for one height."""

    offender: Name
    first: SignedResult
    second: SignedResult


class WrongResult(Record, frozen=True, tag_field="kind", tag="wrong-result"):
    """A result that differs from the certified one for the very same block."""

    offender: Name
    signed: SignedResult
    certificate: Certificate


class Equivocation(Record, frozen=True, tag_field="kind", tag="equivocation"):
    """Two different proposals by a leader for one term and height."""

    offender: Name
    first: SignedProposal
    second: SignedProposal


class ForgedInput(Record, frozen=True, tag_field="kind", tag="forged-input"):
    """A proposal that holds a transaction which its named signer did not sign."""

    offender: Name
    proposal: SignedProposal = field(name="stamp")
    header: Header
    transaction: Transaction
    path: merkle.Path


Evidence = DoubleSigning | WrongResult | Equivocation | ForgedInput


def kind_of(evidence: Evidence) -> str:
    return str(evidence.__struct_config__.tag)


def _require(condition: bool, cause: str) -> None:
    if not condition:
        raise VerificationError(f"the evidence proves nothing: {cause}")


def _verify_signed(lineage: Lineage, offender: str, signed: SignedResult) -> None:
    validators = lineage.of_era(signed.result.era)
    payload = encode(signed.result)
    is_signed = validators.has_signed(offender, lineage.chain_id, RESULT, payload, signed.signature)
    _require(is_signed, f"{offender} did not sign that result")


def _verify_proposal(lineage: Lineage, offender: str, proposal: SignedProposal) -> ValidatorSet:
    _require(proposal.leader == offender, f"{offender} did not lead that term")
    validators = lineage.of_era(proposal.mandate.ballot.era)
    proposal.verify(lineage.chain_id, validators)
    return validators


def verify_evidence(evidence: Evidence, lineage: Lineage) -> None:
    """Return only if `evidence.offender` did misbehave on the chain of `lineage`."""
    offender = evidence.offender
    match evidence:
        case DoubleSigning(first=first, second=second):
            _require(first.result.height == second.result.height, "the heights differ")
            _require(first.result != second.result, "the results are the same")
            _verify_signed(lineage, offender, first)
            _verify_signed(lineage, offender, second)
        case WrongResult(signed=signed, certificate=certificate):
            _require(signed.result.block_hash == certificate.result.block_hash, "other blocks")
            _require(signed.result != certificate.result, "the result is the certified one")
            _verify_signed(lineage, offender, signed)
            lineage.verify(certificate)
        case Equivocation(first=one, second=other):
            _require(one.mandate.ballot == other.mandate.ballot, "the terms differ")
            _require(one.height == other.height, "the heights differ")
            _require(one.block_hash != other.block_hash, "the blocks are the same")
            _verify_proposal(lineage, offender, one)
            _verify_proposal(lineage, offender, other)
        case ForgedInput(proposal=proposal, header=header, transaction=transaction, path=path):
            _require(header.hash == proposal.block_hash, "the header is another block's")
            in_block = merkle.root_from(transaction.id, path) == header.transactions_root
            _require(in_block, "the transaction is not in the block")
            key = _verify_proposal(lineage, offender, proposal).keys.get(transaction.signer)
            forged = key is not None and not transaction.is_signed_by(key, lineage.chain_id)
            _require(forged, "the transaction is not a forgery of a validator's")


def double_signers(first: Certificate, second: Certificate) -> list[DoubleSigning]:
    """The evidence in two certificates for one height: one piece per operator who signed both."""
    if first.result.height != second.result.height or first.result == second.result:
        return []
    if isinstance(first, EarlyCertificate) or isinstance(second, EarlyCertificate):
        return []  # Its signers were bound for one term alone.
    others = {signature.signer: signature.value for signature in second.signatures}
    return [
        DoubleSigning(
            one.signer,
            SignedResult(first.result, one.value),
            SignedResult(second.result, others[one.signer]),
        )
        for one in first.signatures
        if one.signer in others
    ]
