"""Each kind of evidence convicts the guilty, and cannot be made from what the honest sign."""

import pytest
from msgspec.structs import replace

from bcpfs_ledger import merkle
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import decode_any, encode
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.evidence import (
    DoubleSigning,
    Equivocation,
    Evidence,
    ForgedInput,
    WrongResult,
    double_signers,
    kind_of,
    verify_evidence,
)
from tests.ledger.samples import (
    BLOCK,
    CHAIN,
    LINEAGE,
    TRANSACTION,
    certificate,
    mandate,
    proposal,
    result,
    signed,
)

RIGHT, WRONG, RIVAL = result(), result(state_hash=bytes(32)), result(block_hash=bytes(32))
EMPTY = Block(1, CHAIN, ())
FORGERY = Transaction("op2", b"forged", bytes(64))


def forged_input(transaction):
    block = Block(1, CHAIN, (TRANSACTION, transaction))
    path = merkle.path([TRANSACTION.id, transaction.id], 1)
    return ForgedInput("op1", proposal(block), block.header, transaction, path)


def equivocation(offender, poll, other_poll=None):
    return Equivocation(
        offender, proposal(BLOCK, poll, offender), proposal(EMPTY, other_poll or poll, offender)
    )


GUILTY = {
    "double-signing": DoubleSigning("op1", signed("op1", RIGHT), signed("op1", RIVAL)),
    "wrong-result": WrongResult("op1", signed("op1", WRONG), certificate(RIGHT)),
    "equivocation": equivocation("op1", mandate()),
    "forged-input": forged_input(FORGERY),
}
DOUBLE, MISCOUNT, TWO_FACED, FORGED = GUILTY.values()

FRAMED = {
    "one result twice": replace(DOUBLE, second=DOUBLE.first),
    "results of two heights": replace(DOUBLE, second=signed("op1", result(2))),
    "another's second result": replace(DOUBLE, second=signed("op2", RIVAL)),
    "an unknown era": replace(DOUBLE, second=signed("op1", result(era=7))),
    "the certified result": replace(MISCOUNT, signed=signed("op1", RIGHT)),
    "a result for a block that lost": replace(MISCOUNT, signed=signed("op1", RIVAL)),
    "a certificate of too few": replace(MISCOUNT, certificate=certificate(RIGHT, ["op2"])),
    "one proposal twice": replace(TWO_FACED, second=TWO_FACED.first),
    "proposals of two terms": equivocation("op1", mandate(), mandate(term=2)),
    "proposals of two heights": replace(TWO_FACED, second=proposal(Block(2, BLOCK.hash, ()))),
    "another's second proposal": replace(TWO_FACED, second=proposal(EMPTY, signer="op2")),
    "a follower's acknowledgements": equivocation("op2", mandate()),
    "pre-votes for a mandate": equivocation("op2", mandate("op2", trial=True)),
    "a mandate of too few": equivocation("op2", mandate("op2", signers=["op1"])),
    "a genuine input": forged_input(TRANSACTION),
    "an input by one who is no validator": forged_input(replace(FORGERY, signer="op6")),
    "a forgery from outside the block": replace(forged_input(TRANSACTION), transaction=FORGERY),
    "another block's header": replace(FORGED, proposal=proposal(BLOCK)),
    **{f"{kind} by another": replace(proof, offender="op3") for kind, proof in GUILTY.items()},
}


@pytest.mark.parametrize("kind", GUILTY)
def test_evidence_convinces_anyone_on_its_own_chain_and_nobody_on_another(kind):
    evidence = decode_any(encode(GUILTY[kind]), Evidence)
    assert kind_of(evidence) == kind
    verify_evidence(evidence, LINEAGE)
    with pytest.raises(VerificationError):
        verify_evidence(evidence, replace(LINEAGE, chain_id=bytes(32)))


@pytest.mark.parametrize("frame", FRAMED)
def test_an_honest_operator_cannot_be_framed_with(frame):
    with pytest.raises(VerificationError):
        verify_evidence(FRAMED[frame], LINEAGE)


def test_conflicting_certificates_name_those_who_signed_both():
    proofs = double_signers(certificate(RIGHT), certificate(RIVAL, ["op2", "op3", "op4"]))
    assert [proof.offender for proof in proofs] == ["op2", "op3"]
    for proof in proofs:
        verify_evidence(proof, LINEAGE)


def test_certificates_that_agree_or_are_of_two_heights_name_nobody():
    assert double_signers(certificate(RIGHT), certificate(RIGHT, ["op2", "op3", "op4"])) == []
    assert double_signers(certificate(RIGHT), certificate(result(2))) == []
