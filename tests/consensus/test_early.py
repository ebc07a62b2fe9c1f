"""Early certificates: a hop sooner, as final as a certificate, and free while nobody asks."""

import pytest
from msgspec.structs import replace

from bcpfs_consensus.messages import Ack, Append, Endorse
from bcpfs_ledger.certificates import Certificate
from bcpfs_ledger.encoding import decode, encode
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.evidence import double_signers
from tests.consensus.script import Script

pytestmark = pytest.mark.usefixtures("quick_keys")


def asking(operators=4):
    """A cluster in which op2 alone has asked, and the early certificates that it gets."""
    cluster, shown = Script.led(operators), []
    cluster.core("op2").wants_early = lambda: True
    cluster.certify()
    publish = cluster["op2"].publish

    def note(outbox):
        shown.extend([outbox.decided.certificate] if outbox.decided else [])
        publish(outbox)

    cluster["op2"].publish = note
    return cluster, shown


def acknowledged(cluster):
    cluster["op1"].propose(b"input")
    cluster.deliver(Append)
    cluster.deliver(Ack)


def test_nobody_signs_for_one_until_a_node_asks_or_long_after():
    cluster = Script.led(4, blocks=3)
    assert {ack.result_signature for ack in cluster.said("op3", Ack)} == {None}
    cluster.core("op2").wants_early = lambda: True
    cluster.certify(2)
    assert cluster.said("op3", Ack)[-1].result_signature
    cluster.core("op2").wants_early = lambda: False
    cluster.wait(11_000)
    cluster.certify()
    assert cluster.said("op3", Ack)[-1].result_signature is None


@pytest.mark.parametrize(("operators", "signers"), [(3, 2), (4, 3), (7, 6), (10, 9)])
def test_it_comes_with_the_acknowledgements_and_needs_a_fast_quorum(operators, signers):
    cluster, shown = asking(operators)
    acknowledged(cluster)
    (early,) = shown
    assert (max(cluster.heights), early.result.height, len(early.signatures)) == (2, 3, signers)
    lineage = cluster.chain.tip.lineage
    lineage.verify(early)
    for forged in (
        replace(early, signatures=early.signatures[1:]),
        replace(early, term=early.term + 1),
        replace(early, result=replace(early.result, events_root=bytes(32))),
        Certificate(early.result, early.signatures),
    ):
        with pytest.raises(VerificationError):
            lineage.verify(forged)
    cluster.stabilize()
    assert cluster.chain.certificates[3].result == early.result


def test_no_chain_takes_one_and_nobody_is_blamed_on_one():
    cluster, shown = asking()
    acknowledged(cluster)
    cluster.stabilize()
    with pytest.raises(InputError, match="term"):
        decode(encode(shown[0]), Certificate)
    other = replace(shown[0], result=replace(shown[0].result, block_hash=bytes(32)))
    assert double_signers(cluster.chain.certificates[3], other) == []


def test_what_it_showed_is_certified_although_every_node_crashes_first():
    cluster, shown = asking()
    acknowledged(cluster)
    cluster.take(Endorse)
    cluster.restart(*cluster.hosts)
    assert cluster.wait(3000, until=lambda: min(cluster.heights) == 3)
    assert cluster.chain.certificates[3].result == shown[0].result


def test_a_bad_signature_is_passed_over_for_a_later_good_one():
    cluster, shown = asking()
    cluster["op1"].propose(b"input")
    cluster.deliver(Append)
    ((_, _, ack),) = cluster.take(Ack, by="op3", to="op2")
    cluster["op2"].receive("op3", replace(ack, result_signature=bytes(64)))
    cluster.deliver(Ack, by="op1", to="op2")
    assert shown == []
    cluster.deliver(Ack, by="op4", to="op2")
    assert [one.signer for one in shown[0].signatures] == ["op1", "op2", "op4"]


def test_it_waits_for_the_disk_of_the_node_that_gives_it():
    cluster, shown = asking()
    cluster.slow_disks["op2"] = 0
    acknowledged(cluster)
    assert shown == []
    cluster.finish_syncs("op2")
    assert len(shown) == 1
