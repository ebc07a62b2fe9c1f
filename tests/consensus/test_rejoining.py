"""Coming back from far behind: by snapshot, after a lost disk, and after a wrong result."""

import dataclasses
from unittest import mock

import pytest
from msgspec.structs import replace

from bcpfs_consensus.election import TAIL
from bcpfs_consensus.messages import (
    SNAPSHOT_CHUNK_BYTES,
    Ack,
    Append,
    Endorse,
    SignedTail,
    SnapshotChunk,
    Status,
    Tail,
    TermChange,
    VoteRequest,
    VoteResponse,
)
from bcpfs_consensus.outbox import Diverged
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.errors import HaltedError, OutdatedError
from tests.consensus.script import Script
from tests.consensus.toy import CHAIN_ID, MACHINE

pytestmark = pytest.mark.usefixtures("quick_keys")


def test_a_snapshot_replaces_a_conflicting_tail_and_is_installed_once():
    cluster = Script.led(4, retained=2)
    cluster.isolate("op1")
    cluster["op1"].propose(b"never committed")
    cluster.elect("op2")
    cluster.certify(6)
    cluster.heal()
    cluster.wait(500)
    cluster.restart("op1")
    cluster.certify(2)
    cluster.wait(1000)
    assert (cluster.heights, cluster.chain.snapshots) == ([9] * 4, 1)


def test_a_large_snapshot_comes_in_chunks_and_outlasts_the_crash_of_its_source():
    cluster = Script.led(4, retained=1, padding=bytes(3 * SNAPSHOT_CHUNK_BYTES))
    cluster["op4"].crash()
    cluster.certify(3)
    cluster["op4"].start()
    cluster["op4"].tick()
    while not (chunks := cluster.take(SnapshotChunk)):
        cluster.deliver()
    source, _, first = chunks[0]
    cluster["op4"].receive(source, first)
    cluster[source].crash()
    assert cluster.chain.snapshots == 0
    assert cluster.wait(1500, until=lambda: cluster["op4"].height == 4)


def test_a_wiped_follower_catches_up_under_the_same_leader():
    cluster = Script.led(4, blocks=5)
    cluster["op4"].wipe()
    cluster["op4"].start()
    assert not cluster["op4"].replica.is_signing
    assert cluster.wait(500, until=lambda: cluster["op4"].replica.is_signing)
    cluster["op3"].crash()
    cluster.certify()
    assert (cluster["op4"].height, cluster["op4"].replica.term) == (6, 1)


@pytest.mark.parametrize("from_backup", [False, True])
def test_a_wiped_node_signs_nothing_at_a_height_that_it_may_have_signed(from_backup):
    cluster = Script.led(4)
    backup = cluster["op2"].disk.cached.copy() if from_backup else None
    cluster["op1"].propose(b"signed, then forgotten")
    cluster.deliver(Append)
    cluster.deliver(Ack, to="op2")
    assert cluster.core("op2").promises.signed.height == 2
    cluster.take()
    cluster["op2"].wipe(backup)
    cluster["op2"].start()
    cluster.sent = []
    assert cluster.wait(1000, until=lambda: cluster["op2"].replica.is_signing)
    assert cluster["op2"].height == 2
    assert cluster.said("op2", Ack | Endorse) == []


def test_those_who_answer_a_wiped_node_sync_each_result_before_they_sign_it():
    cluster = Script.led(4, blocks=2)
    cluster["op4"].wipe()
    cluster["op4"].start()
    cluster.wait(200)
    cluster.restart("op2")
    cluster.certify()
    assert [host.disk.synced.promises.signed.height for host in cluster.running[:3]] == [3] * 3


@pytest.mark.parametrize("is_ballot_old", [False, True])
def test_a_tail_that_a_wiped_node_has_forgotten_soon_elects_nobody(is_ballot_old):
    """op4 shows op2 its tail for term 2, loses its disk, and goes on in term 1."""
    cluster = Script.led(4)
    old = {}
    for name in ("op2", "op3", "op4"):
        core = cluster.core(name)
        tail = Tail(0, 2, 1, None, None)
        old[name] = SignedTail(name, tail, core.key.sign(CHAIN_ID, TAIL, encode(tail)))
    certificate = cluster.chain.tip.certificate
    cluster.certify(20)
    cluster.open_term("op2")
    cluster.deliver(Status)
    cluster.deliver(TermChange)
    request = cluster.said("op2", VoteRequest)[-1]
    if is_ballot_old:
        ballot = replace(request.ballot, height=1)
        request = VoteRequest(ballot, request.term_proof, certificate, tuple(old.values()))
    else:
        fresh = [signed for signed in request.tails if signed.signer != "op4"]
        request = replace(request, tails=(*fresh[:2], old["op4"]))
    cluster["op2"].is_corrupted = True
    cluster["op3"].receive("op2", request)
    assert [vote.ballot.term for vote in cluster.said("op3", VoteResponse)] == [1]


def test_a_node_whose_tail_is_damaged_is_silent_until_that_height_is_certified():
    cluster = Script.led(4)
    cluster["op1"].propose(b"acknowledged, then damaged")
    cluster.stabilize(Append)
    cluster["op2"].crash()
    cluster["op2"].disk.synced.tail = None
    cluster["op2"].start()
    assert not cluster["op2"].replica.is_signing
    assert cluster.wait(500, until=lambda: cluster["op2"].replica.is_signing)
    assert cluster["op2"].height == 2


def test_a_wiped_node_stays_silent_until_enough_peers_have_answered():
    cluster = Script.led(4)
    cluster["op4"].crash()
    cluster["op2"].wipe()
    cluster["op2"].start()
    assert not cluster.wait(1000, until=lambda: cluster["op2"].replica.is_signing)
    cluster["op4"].start()
    assert cluster.wait(500, until=lambda: cluster["op2"].replica.is_signing)


def test_a_node_whose_result_differs_says_so_and_signs_again_only_from_a_certified_state():
    cluster = Script.led(4)
    cluster["op3"].corrupt()
    cluster["op1"].propose(b"input")
    cluster.stabilize()
    cluster["op1"].propose(b"input")
    cluster.deliver(Append)
    assert len(cluster.noticed("op3", Diverged)) == 1
    assert not cluster["op3"].replica.is_signing
    assert cluster.wait(500, until=lambda: cluster["op3"].replica.is_signing)
    assert cluster["op3"].replica.tip.state == cluster["op1"].replica.tip.state


@pytest.mark.parametrize(("error", "rejoins"), [(MemoryError(), True), (OutdatedError(), False)])
def test_a_node_whose_contracts_raise_blames_nobody_and_rejoins_unless_it_is_too_old(
    error, rejoins
):
    cluster = Script.led(4)
    replica, cluster["op3"].is_corrupted = cluster["op3"].replica, True
    replica.core.machine = dataclasses.replace(MACHINE, apply=mock.Mock(side_effect=error))
    cluster["op1"].propose(b"input")
    cluster.deliver(Append)
    assert replica.halt.startswith("halted at block 2 ") and not replica.is_signing
    assert bool(cluster.wait(500, until=lambda: replica.is_signing)) == rejoins
    assert (replica.halt is None, replica.tip.height) == (rejoins, 2 if rejoins else 1)
    assert len(cluster.noticed("op3", HaltedError)) == 1 and cluster["op1"].height == 2
