"""Crashes, partitions and hand-overs, each as a short story."""

from collections import Counter
from unittest.mock import patch

import pytest

from bcpfs_consensus.messages import (
    MAX_FETCH_BLOCKS,
    Ack,
    Append,
    Blocks,
    Endorse,
    Locked,
    PreVote,
    Probe,
    Status,
    TermChange,
    VoteRequest,
    VoteResponse,
)
from bcpfs_consensus.outbox import Complaint
from bcpfs_ledger import keys
from bcpfs_ledger.blocks import MAX_BLOCK_TRANSACTIONS, Transaction
from bcpfs_ledger.errors import VerificationError
from tests.consensus.script import Script
from tests.consensus.toy import CHAIN_ID, key_of

pytestmark = pytest.mark.usefixtures("quick_keys")


@pytest.mark.parametrize(("operators", "quorum"), [(1, 1), (2, 2), (3, 2), (4, 3), (5, 4), (7, 5)])
def test_a_quorum_certifies_and_one_fewer_cannot(operators, quorum):
    cluster = Script.led(operators)
    for host in cluster.running[quorum:]:
        host.crash()
    cluster.certify()
    cluster.wait(50)
    assert cluster.heights[:quorum] == [2] * quorum
    if quorum > 1:
        cluster.running[-1].crash()
        cluster.certify()
        cluster.wait(2000)
        assert max(cluster.heights) == 2


def test_a_block_takes_three_hops_and_no_more_signatures_than_it_must():
    cluster = Script.led(4)
    cluster.sent, cluster.checkers = [], []  # The checkers verify signatures too.
    with patch.object(
        keys.bindings, "crypto_sign_open", wraps=keys.bindings.crypto_sign_open
    ) as verify:
        cluster["op1"].propose(b"input")
        for kind in (Append, Ack, Endorse):
            cluster.deliver(kind)
    assert (cluster.heights, cluster.in_flight) == ([2] * 4, [])
    assert Counter(type(m) for _, _, m in cluster.sent) == {Append: 3, Ack: 12, Endorse: 12}
    # The leader checks two results; a follower the input, the proposal, and two results.
    assert verify.call_count == 2 + 3 * 4
    assert cluster.core("op2").promises.signed.height == 2
    assert cluster["op2"].disk.synced.promises.signed.height == 1


def test_short_of_a_fast_quorum_locks_decide_and_only_the_first_block_waits_for_one():
    cluster = Script.led(7)
    cluster["op7"].crash()
    cluster.certify()
    assert (cluster.heights[:6], cluster.said("op2", Locked)) == ([2] * 6, [])
    cluster["op6"].crash()
    cluster.certify()
    assert max(cluster.heights) == 2
    cluster.wait(cluster.timing.retry_ms)
    cluster.certify(2)
    assert cluster.heights[:5] == [5] * 5


def test_a_leader_with_a_slow_disk_holds_nobody_up():
    cluster = Script.led(4, blocks=2)
    cluster.slow_disks["op1"], cluster.sent = 0, []
    cluster.certify(3)
    assert cluster.heights[1:] == [5] * 3
    assert cluster.said("op1", Ack | Endorse) == []


def test_a_leader_that_forgot_its_proposal_in_a_crash_does_not_lead_that_term_again():
    cluster = Script.led(4, blocks=2)
    cluster.slow_disks["op1"] = 0
    cluster["op1"].propose(b"forgotten")
    cluster.deliver(Append, to="op3")
    cluster.take()
    del cluster.slow_disks["op1"]
    cluster.restart("op1")
    cluster.wait(100)
    assert (cluster.leaders, cluster["op1"].replica.term) == (["op2"], 2)


def test_anyone_may_pass_on_the_leaders_block():
    cluster = Script.led(4)
    cluster["op1"].propose(b"input")
    ((_, _, append),) = cluster.take(Append, to="op4")
    cluster["op4"].receive("op2", append)
    assert cluster.said("op4", Ack)[-1].height == 2


def test_nothing_is_acknowledged_before_it_is_synced():
    cluster = Script.led(3, blocks=0)
    cluster.slow_disks["op2"] = 0
    cluster["op1"].propose(b"input")
    cluster.deliver(Append, to="op2")
    assert cluster.said("op2", Ack) == []
    cluster.finish_syncs("op2")
    assert cluster.said("op2", Ack) != []


def test_a_certified_block_survives_a_crash_of_all_though_none_had_synced_its_certificate():
    cluster = Script.led(4, blocks=3)
    certificate = cluster["op1"].replica.tip.certificate
    cluster.restart(*cluster.hosts)
    assert cluster.heights == [2] * 4
    cluster["op1"].crash()
    cluster.wait(200)
    assert [host.replica.tip.certificate.result for host in cluster.running] == [
        certificate.result
    ] * 3


def test_a_node_back_from_isolation_does_not_depose_the_leader():
    cluster = Script.led(4)
    cluster.isolate("op4")
    cluster.wait(5000)
    assert cluster.said("op4", PreVote) != []
    cluster.heal()
    cluster.wait(1000)
    assert {(host.replica.leader, host.replica.term) for host in cluster.running} == {("op1", 1)}


def test_a_leader_that_can_send_but_not_hear_is_replaced():
    cluster = Script.led(4)
    cluster.cut = {(name, "op1") for name in cluster.hosts}
    assert cluster.wait(1500, until=lambda: cluster.leaders not in ([], ["op1"]))


def test_a_clean_stop_hands_over_the_lead_with_no_timeout():
    cluster = Script.led(4)
    cluster["op1"].step_aside()
    cluster.stabilize()
    assert len(cluster.leaders) == 1
    assert cluster.leaders != ["op1"]


def test_a_closed_link_to_the_leader_brings_an_election_with_no_timeout():
    cluster = Script.led(4)
    cluster["op1"].crash()
    for host in cluster.running:
        host.peer_lost("op1")
    cluster.stabilize()
    assert cluster.leaders == ["op2"]


def test_one_closed_link_does_not_depose_a_leader_that_the_others_hear():
    cluster = Script.led(4)
    cluster["op2"].peer_lost("op1")
    cluster.wait(1000)
    assert {(host.replica.leader, host.replica.term) for host in cluster.running} == {("op1", 1)}


def test_a_new_leader_certifies_its_inherited_tail_before_it_proposes():
    cluster = Script.led(4)
    cluster["op1"].propose(b"inherited")
    cluster.deliver(Append, to="op2")
    cluster.take()
    cluster["op1"].crash()
    cluster.elect("op2", Status | TermChange | VoteRequest | VoteResponse)
    assert not cluster["op2"].replica.can_propose
    cluster.wait(100)
    assert cluster["op2"].replica.can_propose
    assert cluster["op3"].disk.cached.blocks[2].block.transactions[0].body == b"inherited"


def test_a_candidate_adopts_a_voters_later_tail_and_wins_with_it():
    cluster = Script.led(4)
    cluster["op1"].propose(b"adopted")
    cluster.deliver(Append, to="op2")
    cluster.take()
    cluster["op1"].crash()
    cluster.elect("op3")
    assert (cluster.leaders, cluster["op4"].height) == (["op3"], 2)


def test_a_candidate_whose_link_has_closed_is_not_waited_for():
    cluster = Script.led(7)
    for name in ("op2", "op1"):
        cluster[name].crash()
        for host in cluster.running:
            host.peer_lost(name)
    cluster.stabilize()
    assert cluster.leaders == ["op3"]


def test_doubts_that_are_far_apart_do_not_add_up():
    cluster = Script.led(4)
    for name in ("op2", "op3", "op4"):
        cluster[name].peer_lost("op1")
        cluster.wait(500)
    assert cluster["op2"].replica.term == 1


def test_terms_do_not_run_on_without_a_quorum():
    cluster = Script.led(4)
    cluster.isolate("op1", "op2")
    cluster.wait(20_000)
    assert max(host.replica.term for host in cluster.running) == 2
    cluster.heal()
    assert cluster.wait(200, until=lambda: cluster.leaders)


def test_timeouts_double_once_f_plus_one_terms_have_failed_and_a_block_resets_them():
    cluster, timeouts_ms = Script.led(4), {}
    cluster["op2"].suspect_leader()
    cluster["op3"].suspect_leader()
    while (term := cluster["op1"].replica.term) < 7:
        timeouts_ms[term] = cluster.core("op1").timeout_ms
        cluster.wait(25, kind=PreVote | Status | Probe | TermChange)
    assert list(timeouts_ms.values()) == [400, 400, 400, 800, 800, 1600]
    cluster.wait(100)
    cluster.certify()
    assert cluster.core("op1").timeout_ms == 400


def test_after_failed_terms_a_complaint_waits_for_the_longer_timeout():
    cluster = Script.led(4)
    for name in ("op2", "op3", "op4"):
        cluster.elect(name)
    with patch.object(cluster["op2"].replica.watchdog, "complaint", return_value="it is late"):
        cluster.wait(750)
        assert cluster.noticed("op2", Complaint) == []
        cluster.wait(100)
        assert cluster.noticed("op2", Complaint)[0] == Complaint("op4", "it is late")


def test_catching_up_goes_in_bounded_batches():
    cluster = Script.led(4)
    cluster["op4"].crash()
    cluster.certify(50)
    cluster["op4"].start()
    cluster.wait(100)
    batches = [len(m.blocks) for _, _, m in cluster.sent if isinstance(m, Blocks)]
    assert (cluster["op4"].height, max(batches)) == (51, MAX_FETCH_BLOCKS)
    assert cluster["op4"].replica.blocks_behind == 0


def test_a_host_that_stood_still_holds_it_against_nobody():
    """Overload stalls every process. The silence is then nobody's fault, and no election starts."""
    cluster = Script.led(4)
    for _ in range(20):
        cluster.now_ms += 2000
        cluster.wait(25)
    assert {(host.replica.leader, host.replica.term) for host in cluster.running} == {("op1", 1)}


@pytest.mark.parametrize("jump_ms", [-3_600_000, 3_600_000])
def test_timers_keep_working_after_the_clock_jumps(jump_ms):
    cluster = Script.led(4)
    cluster.now_ms += jump_ms
    cluster.wait(1000)
    assert (cluster.leaders, cluster["op1"].replica.term) == (["op1"], 1)
    cluster["op1"].crash()
    assert cluster.wait(1000, until=lambda: cluster.leaders)


def test_only_a_members_own_signature_admits_a_transaction():
    replica = Script(4)["op1"].replica
    assert replica.admit(Transaction.signed(CHAIN_ID, "op2", key_of("op2"), b"report"))
    assert not replica.admit(Transaction.signed(CHAIN_ID, "op2", key_of("op3"), b"report"))
    assert not replica.admit(Transaction.signed(bytes(32), "op2", key_of("op2"), b"report"))
    assert not replica.admit(Transaction.signed(CHAIN_ID, "op9", key_of("op9"), b"report"))


def test_a_leader_refuses_to_propose_a_block_that_no_follower_could_decode():
    cluster = Script.led(4)
    with pytest.raises(VerificationError, match="transactions"):
        cluster["op1"].propose(*[b"input"] * (MAX_BLOCK_TRANSACTIONS + 1))
    assert cluster["op1"].replica.can_propose
