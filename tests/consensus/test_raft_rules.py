"""One test for each rule of Raft, by its section in Ongaro and Ousterhout's extended paper,
"In Search of an Understandable Consensus Algorithm". Signatures are real here."""

from msgspec.structs import replace

from bcpfs_consensus.messages import (
    Ack,
    Append,
    Endorse,
    PreVote,
    Status,
    TermChange,
    VoteRequest,
    VoteResponse,
)
from bcpfs_consensus.outbox import Offence
from tests.consensus.script import Script

VOTING = Status | TermChange | VoteRequest | VoteResponse


def stand(cluster, name):
    """`name` gathers tails, and asks for votes. Returns its request."""
    cluster.open_term(name)
    cluster.deliver(Status)
    cluster.deliver(TermChange)
    return cluster.said(name, VoteRequest)[-1]


def refusals(cluster, voter, request, **changes):
    """Why `voter` gives no vote to `request` with these changes to its ballot."""
    candidate = request.ballot.candidate
    cluster[candidate].is_corrupted = True
    cluster[voter].receive(candidate, replace(request, ballot=replace(request.ballot, **changes)))
    assert cluster.take(VoteResponse, by=voter) == []
    return [offence.cause for offence in cluster.noticed(voter, Offence)]


def test_5_1_a_later_term_makes_a_leader_a_follower():
    cluster = Script.led(3)
    cluster.isolate("op1")
    for name in ("op3", "op2"):
        cluster[name].peer_lost("op1")
    cluster.stabilize()
    assert cluster.leaders == ["op1", "op2"]
    cluster["op1"].receive("op2", cluster.core("op2").status())
    assert (cluster["op1"].replica.term, cluster["op1"].replica.leader) == (2, "op2")


def test_5_1_a_request_of_an_earlier_term_is_refused_with_the_present_one():
    cluster = Script.led(3)
    cluster["op1"].propose(b"late")
    ((_, _, late),) = cluster.take(Append, to="op2")
    cluster.take()
    cluster.isolate("op1")
    cluster.elect("op3")
    cluster["op2"].receive("op1", late)
    assert cluster["op2"].replica.tail is None
    assert cluster.said("op2", Status)[-1].term_proof.ballot.term == 3


def test_5_2_servers_start_as_followers():
    cluster = Script(3)
    assert [(host.replica.leader, host.replica.term) for host in cluster.running] == [(None, 0)] * 3


def test_5_2_heartbeats_keep_followers_from_standing():
    cluster = Script.led(3)
    cluster.wait(3000)
    assert cluster.leaders == ["op1"]
    assert cluster.said("op2", PreVote) == cluster.said("op3", PreVote) == []


def test_5_2_a_follower_that_hears_nothing_stands_in_the_next_term():
    cluster = Script.led(3)
    cluster["op1"].crash()
    cluster.wait(cluster.timing.election_ms - 25)
    assert cluster.leaders == []
    assert cluster.wait(cluster.timing.election_ms, until=lambda: cluster.leaders)
    assert cluster["op2"].replica.term == cluster["op3"].replica.term == 2


def test_5_2_a_candidate_wins_with_a_quorum_and_not_before():
    cluster = Script(4)
    stand(cluster, "op1")
    cluster.deliver(VoteRequest)
    cluster.deliver(VoteResponse, by="op2")
    assert cluster.leaders == []
    cluster.deliver(VoteResponse, by="op3")
    assert cluster.leaders == ["op1"]


def test_5_2_a_server_votes_once_per_term():
    cluster = Script(4)
    request = stand(cluster, "op1")
    cluster.deliver(VoteRequest)
    cluster["op2"].receive("op1", replace(request, ballot=replace(request.ballot, tail=bytes(32))))
    assert {vote.ballot for vote in cluster.said("op2", VoteResponse)} == {request.ballot}


def test_5_2_no_vote_is_split_since_a_term_has_one_candidate():
    cluster = Script(4)
    request = stand(cluster, "op1")
    causes = refusals(
        cluster, "op2", replace(request, ballot=replace(request.ballot, candidate="op3"))
    )
    assert causes == ["it stands in term 1, which is not its turn"]


def test_5_2_an_election_that_fails_is_followed_by_another():
    cluster = Script(3)
    stand(cluster, "op1")
    cluster.take()
    cluster["op1"].crash()
    assert cluster.wait(600, until=lambda: cluster.leaders)
    assert (cluster.leaders, cluster["op2"].replica.term) == (["op2"], 2)


def test_5_3_an_entry_is_applied_only_once_a_quorum_has_stored_it():
    cluster = Script.led(4, blocks=0)
    cluster["op1"].propose(b"input")
    cluster.deliver(Append)
    cluster.deliver(Ack, by="op2", to="op1")
    assert cluster.core("op1").execution is None
    cluster.deliver(Ack, by="op3", to="op1")
    assert cluster.core("op1").execution is not None


def test_5_3_the_leader_retries_until_the_followers_store_the_entry():
    cluster = Script.led(3)
    cluster["op1"].propose(b"lost at first")
    cluster.take()
    cluster.wait(cluster.timing.heartbeat_ms)
    assert cluster.heights == [2, 2, 2]


def test_5_3_a_follower_takes_an_entry_only_after_the_ones_before_it():
    cluster = Script.led(3)
    cluster.isolate("op3")
    cluster.certify(3)
    cluster.heal()
    cluster["op1"].propose(b"fifth")
    cluster.deliver(Append, to="op3")
    assert cluster["op3"].replica.tail is None
    cluster.stabilize()
    assert cluster.heights == [5, 5, 5]


def test_5_3_a_conflicting_entry_gives_way_to_the_leaders():
    cluster = Script.led(3)
    cluster.isolate("op1")
    cluster["op1"].propose(b"never seen")
    cluster.elect("op2")
    cluster.heal()
    cluster.certify(body=b"winner")
    assert cluster["op1"].disk.cached.blocks[2].block.transactions[0].body == b"winner"


def test_5_3_a_leader_never_overwrites_its_own_entry():
    cluster = Script.led(3)
    cluster["op1"].propose(b"first")
    assert cluster.leaders == ["op1"]
    assert not cluster["op1"].replica.can_propose


def test_5_4_1_no_vote_for_a_shorter_log():
    cluster = Script.led(3)
    request = replace(stand(cluster, "op3"), certificate=None)
    assert "its log is shorter" in refusals(cluster, "op2", request, height=0)[0]


def test_5_4_1_no_vote_for_a_log_that_ends_in_an_earlier_term():
    cluster = Script.led(3)
    cluster.isolate("op1")
    cluster["op1"].propose(b"of term 1")
    cluster.elect("op2")
    cluster["op2"].propose(b"of term 2")
    cluster.take()
    cluster.isolate("op3")
    request = stand(cluster, "op1")
    assert request.ballot.tail == cluster["op2"].replica.tail.hash
    causes = refusals(cluster, "op2", request, tail=cluster["op1"].replica.tail.hash)
    assert causes == ["its ballot names another block than the tails leave it"]


def test_5_4_2_copies_of_an_earlier_terms_entry_do_not_commit_it():
    """Figure 8: op1's block reaches a quorum's disks in two terms, and is rightly replaced."""
    cluster = Script.led(5, faults=0)
    cluster.isolate("op1", "op2")
    cluster["op1"].propose(b"of term 1")
    cluster.stabilize()
    cluster.elect("op5")
    cluster.isolate("op5")
    cluster["op5"].propose(b"of term 5")
    cluster.isolate("op4", "op5")
    cluster.elect("op3", VOTING)
    assert [host.replica.tail for host in cluster.running[1:3]] == [cluster["op1"].replica.tail] * 2
    cluster.wait(100, kind=Ack)
    assert [host.replica.core.execution for host in cluster.running] == [None] * 5
    cluster.isolate("op1", "op3")
    cluster.elect("op4")
    assert cluster["op2"].disk.cached.blocks[2].block.transactions[0].body == b"of term 5"


def test_5_4_3_a_new_leader_holds_every_committed_entry():
    cluster = Script.led(3)
    cluster["op1"].propose(b"committed")
    cluster.deliver(Append, to="op2")
    cluster.deliver(Ack, to="op1")
    assert cluster.said("op1", Endorse)[-1].signed.result.height == 2
    cluster.take()
    cluster["op1"].crash()
    assert cluster.wait(2000, until=lambda: cluster["op3"].height == 2)
    assert cluster["op3"].disk.cached.blocks[2].block.transactions[0].body == b"committed"


def test_5_5_a_repeated_request_changes_nothing():
    cluster = Script.led(4)
    cluster["op1"].propose(b"twice")
    ((_, _, append),) = cluster.take(Append, to="op2")
    cluster["op2"].receive("op1", append)
    cluster["op2"].replica.receive("op1", append, cluster.now_ms)
    outbox = cluster["op2"].replica.core.out
    assert (outbox.writes, outbox.promises) == ([], None)
    assert [message for _, message in outbox.messages] == [cluster.said("op2", Ack)[-1]]


def test_figure_2_term_vote_and_log_survive_a_restart():
    cluster = Script(3)
    request = stand(cluster, "op1")
    cluster.deliver(VoteRequest, to="op2")
    cluster.restart("op2")
    cluster["op2"].receive("op1", request)
    assert len(cluster.said("op2", VoteResponse)) == 1
    cluster.stabilize()
    cluster["op1"].propose(b"kept")
    cluster.restart("op1")
    assert cluster["op1"].replica.term == 1
    assert cluster["op1"].replica.tail.transactions[0].body == b"kept"


def test_6_no_pre_vote_while_a_leader_is_heard():
    cluster = Script.led(3)
    cluster["op3"].suspect_leader()
    cluster.wait(1000)
    assert cluster.said("op2", PreVote) == [] != cluster.said("op3", PreVote)


def test_7_a_follower_behind_the_compacted_log_is_sent_a_snapshot():
    cluster = Script.led(3, retained=2)
    cluster.isolate("op3")
    cluster.certify(5)
    cluster.heal()
    cluster.wait(200)
    assert (cluster.heights, cluster.chain.snapshots) == ([6, 6, 6], 1)


def test_8_a_leader_that_hears_no_quorum_steps_down():
    cluster = Script.led(3)
    cluster.isolate("op1")
    cluster.wait(cluster.timing.election_ms)
    assert "op1" not in cluster.leaders
