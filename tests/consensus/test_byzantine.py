"""One Byzantine operator among four is survived and, where it can be, proved. Two can fork."""

import pytest
from msgspec.structs import replace

from bcpfs_consensus.messages import (
    Ack,
    Append,
    Endorse,
    Locked,
    Status,
    TermChange,
    VoteRequest,
    VoteResponse,
)
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.evidence import DoubleSigning, Equivocation, Evidence, ForgedInput, WrongResult
from bcpfs_ledger.validators import fast_quorum_size, quorum_size
from tests.consensus.attacks import ATTACKS, Attack
from tests.consensus.checkers.base import Violation
from tests.consensus.checkers.leadership import Leadership
from tests.consensus.disk import Disk
from tests.consensus.recovery import ROLES, attacked
from tests.consensus.script import Script
from tests.consensus.toy import Order

pytestmark = pytest.mark.usefixtures("quick_keys")


def turn(host, kind=Attack):
    """Exempt `host` from the checkers. It follows the protocol until the test says otherwise."""
    host.attack = kind(host)
    host.attack.is_active = False
    return host.attack


def proofs_in(cluster):
    honest = [host for host in cluster.hosts.values() if not host.attack]
    return {(type(n), n.offender) for h in honest for n in h.notices if isinstance(n, Evidence)}


@pytest.mark.parametrize("role", [ROLES[0], ROLES[2]])
@pytest.mark.parametrize("attack", ATTACKS)
def test_the_honest_three_certify_again_within_two_seconds(attack, role):
    world, pause_ms = attacked(attack, role, seed=1, duration_ms=4000, blocks=12)
    assert pause_ms < 2000
    assert world.chain.tip.height >= 12


@pytest.mark.parametrize(
    ("attack", "kind"),
    [
        ("equivocate", Equivocation),
        ("equivocate", DoubleSigning),
        ("forge-report", ForgedInput),
        ("wrong-result", WrongResult),
    ],
)
def test_what_can_be_proved_is(attack, kind):
    world, _ = attacked(attack, "leader", seed=0, duration_ms=800)
    (liar,) = (host.name for host in world.hosts.values() if host.attack)
    assert (kind, liar) in proofs_in(world)
    assert world.leaders not in ([], [liar])


@pytest.mark.parametrize(("operators", "doubters"), [(4, 2), (7, 3), (10, 4)])
def test_f_plus_one_depose_a_leader_however_content_the_rest(operators, doubters):
    """This is the fate of one that censors or is always late: only the node can tell that."""
    cluster = Script.led(operators)
    for host in cluster.running[-doubters:]:
        cluster.wait(200)
        assert cluster.leaders == ["op1"]
        host.suspect_leader()
    cluster.stabilize()
    assert cluster.leaders == ["op2"]


def test_one_operators_suspicion_deposes_nobody():
    cluster = Script.led(4)
    cluster["op2"].suspect_leader()
    cluster.wait(1500)
    assert (cluster.leaders, cluster["op1"].replica.term) == (["op1"], 1)


def test_a_barred_operator_leads_again_only_when_the_bar_is_lifted():
    cluster = Script.led(4)
    cluster.certify(body=encode(Order(barred=("op1",))))
    assert cluster.wait(300, until=lambda: cluster.leaders not in ([], ["op1"]))
    with pytest.raises(AssertionError):
        cluster.elect("op1")
    assert cluster.wait(1500, until=lambda: cluster.leaders)
    cluster.certify(body=encode(Order(barred=())))
    cluster.elect("op1")


def give_two_blocks(cluster, liar, misled):
    cluster["op1"].propose(b"first")
    ((_, _, append),) = cluster.take(Append, to=misled)
    second = liar.with_block(append, replace(append.entry.block, transactions=()))
    liar.tell([misled], second)
    cluster.deliver(Append)
    return append.entry.block, second.entry


def test_no_vote_goes_to_an_equivocators_second_block_while_its_first_may_be_decided():
    cluster = Script.led(4)
    first, second = give_two_blocks(cluster, turn(cluster["op1"]), misled="op4")
    cluster.deliver(Ack, to="op2")
    cluster.take()
    assert cluster.core("op2").promises.signed.block_hash == first.hash

    cluster.isolate("op2")
    cluster["op1"].attack.hold(second)
    cluster.open_term("op4")
    cluster.wait(300, kind=Status | TermChange | VoteRequest)
    assert cluster.said("op1", TermChange) != [] == cluster.said("op4", VoteRequest)
    assert (Equivocation, "op1") in proofs_in(cluster)

    cluster["op1"].crash()
    cluster.heal()
    assert cluster.wait(1000, until=lambda: cluster.heights[1:] == [2] * 3)
    assert cluster.chain.tip.block_hash == first.hash


@pytest.mark.parametrize("left_out", [[], ["op3"]])
def test_a_dispute_in_which_nothing_was_committed_is_settled_without_the_liar(left_out):
    cluster = Script.led(4)
    cluster.cut = {("op1", name) for name in left_out}
    give_two_blocks(cluster, turn(cluster["op1"]), misled="op4")
    cluster.take()
    cluster["op1"].crash()
    for host in cluster.running:
        host.crash()  # So that no acknowledgement is repeated.
        host.start()
    assert cluster.wait(1500, until=lambda: cluster.heights[1:] == [2] * 3)


def test_one_liar_of_seven_cannot_tie_the_honest_to_two_blocks():
    """op1 gives op2 to op5 one block, op6 and op7 another. Only op2 and op3 see a quorum."""
    cluster = Script.led(7)
    liar = turn(cluster["op1"])
    cluster["op1"].propose(b"first")
    for _, name, first in cluster.take(Append):
        second = liar.with_block(first, replace(first.entry.block, transactions=()))
        cluster[name].receive("op1", second if name in ("op6", "op7") else first)
    for name in ("op2", "op3"):
        cluster.deliver(Ack, to=name)
        cluster.now_ms += cluster.timing.retry_ms
        cluster[name].tick()
        assert cluster.said(name, Locked) != []
        assert cluster.said(name, Endorse)[-1].signed.result.height == 1
    cluster.take()

    cluster.isolate("op2", "op3")
    liar.hold(second.entry)
    cluster.open_term("op7")
    cluster.wait(100, kind=Status | TermChange | VoteRequest | VoteResponse | Append | Ack | Locked)
    cluster["op1"].crash()
    cluster.heal()
    assert cluster.wait(1000, until=lambda: cluster.heights[1:] == [2] * 6)


def test_a_fast_quorum_outvotes_any_other_block_and_one_fewer_would_not():
    for operators in range(4, 33):
        for faults in range(1, (operators - 1) // 3 + 1):
            quorum, fast = quorum_size(operators, faults), fast_quorum_size(operators, faults)
            others = operators - fast + faults - 1
            assert quorum <= fast <= operators
            assert quorum - others > others
            assert fast == quorum or quorum - (others + 1) <= others + 1
    assert [fast_quorum_size(n, (n - 1) // 3) for n in (3, 4, 5, 7, 10)] == [2, 3, 4, 6, 9]


def test_two_colluders_among_four_can_fork_the_chain_and_both_are_named():
    cluster = Script.led(4)
    cluster.checkers = [one for one in cluster.checkers if not isinstance(one, Leadership)]
    colluders = [cluster["op1"], cluster["op2"]]
    before = [host.disk.cached.copy() for host in colluders]
    for host in colluders:
        turn(host)
    cluster.isolate("op4")
    cluster.certify(body=b"for op3's eyes")

    cluster.isolate("op3")
    for host, image in zip(colluders, before, strict=True):
        host.crash()
        host.disk = Disk(image)
        host.start()
    assert cluster.wait(2000, until=lambda: set(cluster.leaders) - {"op3"})
    with pytest.raises(Violation, match="no fork") as caught:
        cluster.certify(body=b"for op4's eyes")
    assert caught.value.culprits == ["op1", "op2"]
