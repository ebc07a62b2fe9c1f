import pytest
from msgspec.structs import replace

from bcpfs_ledger.ballots import ACK
from bcpfs_ledger.certificates import Certificate, EventProof, Transition
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.keys import Keyring, is_signed
from bcpfs_ledger.validators import (
    MAX_OPERATORS,
    Signature,
    Validator,
    ValidatorSet,
    default_faults,
    quorum_size,
)
from tests.ledger.samples import (
    CHAIN,
    EVENTS,
    FIRST,
    KEYS,
    LINEAGE,
    SECOND,
    TRANSACTION,
    TRANSITION,
    certificate,
    result,
    signatures,
    validators,
)

GOOD = certificate(result())
NEW_QUORUM = ("op3", "op4", "op5")


def test_two_quorums_share_an_honest_signer_and_none_smaller_would():
    for operators in range(1, MAX_OPERATORS + 1):
        for faults in range(default_faults(operators) + 1):
            quorum = quorum_size(operators, faults)
            assert 2 * quorum - operators > faults >= 2 * (quorum - 1) - operators
            assert quorum <= operators - faults


def test_a_signature_holds_for_one_key_chain_kind_and_payload():
    good = [KEYS["op1"].public, CHAIN, b"vote", b"payload"]
    signature = KEYS["op1"].sign(*good[1:])
    assert is_signed(*good, signature)
    assert not is_signed(*good, signature[:-1])
    for index, other in enumerate([KEYS["op2"].public, bytes(32), b"pre-vote", b"payloae"]):
        assert not is_signed(*good[:index], other, *good[index + 1 :], signature)


def test_a_transaction_cannot_change_its_signer_or_body():
    key = KEYS["op2"].public
    assert TRANSACTION.is_signed_by(key, CHAIN)
    assert not replace(TRANSACTION, signer="op3").is_signed_by(key, CHAIN)
    assert not replace(TRANSACTION, body=b"other").is_signed_by(key, CHAIN)
    assert replace(TRANSACTION, signature=bytes(64)).id != TRANSACTION.id


def test_a_keyring_finds_each_of_its_keys_and_no_other():
    keyring = Keyring([KEYS["op1"]])
    keyring.add(KEYS["op2"])
    assert [keyring.find(KEYS[name].public) for name in ("op1", "op2")] == list(keyring)
    assert keyring.find(KEYS["op3"].public) is keyring.find(None) is None


@pytest.mark.parametrize("twin", [("op9", "op1"), ("op1", "op5")], ids=["key", "name"])
def test_validators_cannot_share_a_key_or_a_name(twin):
    with pytest.raises(InputError, match="share"):
        ValidatorSet(0, (*FIRST.members, Validator(twin[0], KEYS[twin[1]].public)), 1)


@pytest.mark.parametrize(
    ("forged", "cause"),
    [
        (certificate(result(), ["op1", "op2"]), "quorum is 3"),
        (replace(GOOD, signatures=(*GOOD.signatures[:2], GOOD.signatures[0])), "twice"),
        (certificate(result(), ["op1", "op2", "op6"]), "op6"),
        (certificate(result(), chain=bytes(32)), "bad signature"),
        (replace(GOOD, result=result(2)), "bad signature"),
        (Certificate(result(), signatures(ACK, encode(result()))), "bad signature"),
        (replace(GOOD, signatures=(*GOOD.signatures, Signature("op4", bytes(64)))), "op4"),
        (certificate(result(era=1)), "era 1"),
    ],
)
def test_a_forged_certificate_is_refused_with_its_cause(forged, cause):
    LINEAGE.verify(GOOD)
    with pytest.raises(VerificationError, match=cause):
        LINEAGE.verify(forged)


def test_an_event_is_proved_only_by_its_own_path_and_a_good_certificate():
    proof = EventProof.of(EVENTS, 1, GOOD)
    LINEAGE.verify_event(proof)
    with pytest.raises(VerificationError, match="not in the certified block"):
        LINEAGE.verify_event(replace(proof, event=EVENTS[0]))
    with pytest.raises(VerificationError, match="quorum"):
        LINEAGE.verify_event(replace(proof, certificate=certificate(result(), ["op1"])))


def test_a_lineage_follows_a_certified_change_once():
    lineage = LINEAGE.extended([TRANSITION])
    assert (lineage.of_era(0), lineage.latest) == (FIRST, SECOND)
    assert lineage.extended([TRANSITION]) == lineage
    lineage.verify(certificate(result(10)))
    lineage.verify(certificate(result(11, era=1), NEW_QUORUM))


@pytest.mark.parametrize(
    "outside", [certificate(result(11)), certificate(result(10, era=1), NEW_QUORUM)]
)
def test_validators_certify_nothing_outside_their_era(outside):
    with pytest.raises(VerificationError, match="outside era"):
        LINEAGE.extended([TRANSITION]).verify(outside)


@pytest.mark.parametrize(
    ("transition", "cause"),
    [
        (replace(TRANSITION, validators=validators(1, "op5", "op6")), "not certified"),
        (replace(TRANSITION, validators=validators(2, "op5", "op6")), "missing"),
        (Transition(certificate(result(10, then=SECOND), NEW_QUORUM), SECOND), "op5"),
    ],
)
def test_validators_cannot_appoint_themselves(transition, cause):
    with pytest.raises(VerificationError, match=cause):
        LINEAGE.extended([transition])
