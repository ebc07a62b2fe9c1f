"""A small chain's records, made from fixed keys so that their bytes never vary."""

from bcpfs_ledger import merkle
from bcpfs_ledger.ballots import ACK, Ballot, SignedProposal, VoteQuorum, acknowledgement
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.certificates import RESULT, Certificate, Lineage, Result, Transition
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.evidence import SignedResult
from bcpfs_ledger.keys import SigningKey
from bcpfs_ledger.validators import Validator, ValidatorSet, in_order

CHAIN = b"\xc1" * 32
KEYS = {f"op{number}": SigningKey(bytes([number]) * 32) for number in range(1, 7)}
QUORUM = ("op1", "op2", "op3")
EVENTS = [b"first", b"second", b"third"]


def validators(era, *names):
    return ValidatorSet(era, tuple(Validator(name, KEYS[name].public) for name in names), 1)


FIRST = validators(0, "op1", "op2", "op3", "op4")
SECOND = validators(1, "op2", "op3", "op4", "op5")
LINEAGE = Lineage(CHAIN, FIRST)
TRANSACTION = Transaction.signed(CHAIN, "op2", KEYS["op2"], b"report")
BLOCK = Block(1, CHAIN, (TRANSACTION,))


def signatures(kind, payload, signers=QUORUM, chain=CHAIN):
    return in_order({name: KEYS[name].sign(chain, kind, payload) for name in signers})


def result(height=1, *, era=0, block_hash=BLOCK.hash, state_hash=b"\x05" * 32, then=FIRST):
    return Result(era, height, block_hash, state_hash, merkle.root(EVENTS), then.hash)


def certificate(result, signers=QUORUM, chain=CHAIN):
    return Certificate(result, signatures(RESULT, encode(result), signers, chain))


def signed(name, result):
    return SignedResult(result, KEYS[name].sign(CHAIN, RESULT, encode(result)))


def mandate(leader="op1", term=1, *, trial=False, signers=QUORUM):
    ballot = Ballot(0, term, leader, 0, None, trial)
    return VoteQuorum(ballot, signatures(ballot.kind, encode(ballot), signers))


def proposal(block, poll=None, signer=None):
    poll = poll or mandate()
    payload = acknowledgement(0, poll.ballot.term, block.height, block.hash)
    signature = KEYS[signer or poll.ballot.candidate].sign(CHAIN, ACK, payload)
    return SignedProposal(poll, block.height, block.hash, signature)


TRANSITION = Transition(certificate(result(10, then=SECOND)), SECOND)
