"""Starting from the promises of peer format 1, whose nodes signed on a bare quorum."""

import msgpack
import pytest
from msgspec import to_builtins

from bcpfs_consensus.messages import Endorse
from bcpfs_consensus.outbox import Promises
from bcpfs_ledger.ballots import ACK, Ballot, SignedProposal, VoteQuorum, acknowledgement
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import decode, encode
from bcpfs_ledger.machine import execute
from bcpfs_ledger.validators import in_order
from tests.consensus.checkers.leadership import Leadership
from tests.consensus.disk import Disk, Image
from tests.consensus.script import Script
from tests.consensus.test_byzantine import turn
from tests.consensus.toy import CHAIN_ID, MACHINE, key_of

pytestmark = pytest.mark.usefixtures("quick_keys")

LEADER = "op3"
"""Any validator could win any term then, and term 1 is now op1's."""


def block_of(body):
    return Block(1, CHAIN_ID, (Transaction.signed(CHAIN_ID, LEADER, key_of(LEADER), body),))


def store(cluster, name, block=None, *, has_signed=False, has_stamp=True):
    """Put `name` on a disk as that release left it, in term 1, and start it."""
    validators = cluster.genesis.state.validators

    def quorum(kind, payload):
        signers = list(validators.keys)[: validators.quorum]
        return in_order({one: key_of(one).sign(CHAIN_ID, kind, payload) for one in signers})

    ballot = Ballot(0, 1, LEADER, 0, None)
    mandate = VoteQuorum(ballot, quorum(ballot.kind, encode(ballot)))
    stored = {"term_proof": mandate, "vote": LEADER}
    if block is not None:
        payload = acknowledgement(0, 1, 1, block.hash)
        if has_stamp:
            signature = key_of(LEADER).sign(CHAIN_ID, ACK, payload)
            stored["stamp"] = SignedProposal(mandate, 1, block.hash, signature)
        if has_signed:
            stored["commit"] = {"term": 1, "signatures": quorum(ACK, payload)}
            stored["signed"] = execute(MACHINE, cluster.genesis.state, block).result
    promises = decode(msgpack.packb(to_builtins(stored, builtin_types=[bytes])), Promises)
    cluster[name].crash()
    cluster[name].disk = Disk(Image(cluster.genesis, 100, tail=block, promises=promises))
    cluster[name].start()


def signed_by(cluster, name):
    return {one.signed.result.block_hash for one in cluster.said(name, Endorse)}


@pytest.mark.parametrize("operators", [3, 4, 7])
def test_a_term_with_nothing_in_flight_is_followed_by_the_next(operators):
    cluster = Script(operators)
    for name in cluster.hosts:
        store(cluster, name)
    assert cluster.wait(100, until=lambda: cluster.leaders == ["op2"])
    cluster.certify()
    assert set(cluster.heights) == {1}


@pytest.mark.parametrize("operators", [3, 4, 7])
@pytest.mark.parametrize(
    "left", [{}, {"has_signed": True}, {"has_signed": True, "has_stamp": False}]
)
def test_a_tail_that_a_quorum_had_stored_is_certified_without_its_leader(operators, left):
    cluster, block = Script(operators), block_of(b"in flight")
    names, quorum = list(cluster.hosts), cluster.genesis.state.validators.quorum
    for name in names:
        store(cluster, name, block if name in names[:quorum] else None)
    store(cluster, "op1", block, **left)
    cluster[LEADER].crash()
    assert cluster.wait(1500, until=lambda: cluster["op2"].height)
    assert cluster.chain.tip.block_hash == block.hash


def test_a_block_that_some_had_signed_goes_before_its_rival():
    cluster, first, second = Script(7), block_of(b"first"), block_of(b"second")
    turn(cluster[LEADER]).host.crash()
    for name in ("op1", "op2"):
        store(cluster, name, first, has_signed=True)
    for name in ("op4", "op5"):
        store(cluster, name, first)
    for name in ("op6", "op7"):
        store(cluster, name, second)
    assert cluster.wait(1500, until=lambda: cluster["op7"].height)
    assert cluster.chain.tip.block_hash == first.hash


def test_nodes_that_were_already_tied_to_two_blocks_still_sign_no_second():
    cluster, first, second = Script(7), block_of(b"first"), block_of(b"second")
    turn(cluster[LEADER]).host.crash()
    cluster.checkers = [one for one in cluster.checkers if not isinstance(one, Leadership)]
    tied = {"op1": first, "op2": first, "op4": second, "op5": second, "op6": second, "op7": second}
    for name, block in tied.items():
        store(cluster, name, block, has_signed=True)
    cluster.wait(2000)
    assert {name: signed_by(cluster, name) for name in tied} == {
        n: {b.hash} for n, b in tied.items()
    }
