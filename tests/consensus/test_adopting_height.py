"""Where a chain adopts a protocol version, a replica of the release before gets another result."""

import pytest
from msgspec.structs import replace

from bcpfs_consensus.messages import Endorse
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.evidence import WrongResult
from bcpfs_ledger.machine import Machine
from tests.consensus.script import Script
from tests.consensus.test_byzantine import proofs_in, turn
from tests.consensus.toy import MACHINE, Order

pytestmark = pytest.mark.usefixtures("quick_keys")

ADOPTION = encode(Order(adopts=True))


def with_old_op4():
    def apply(state, block):
        after, events = state.apply(block)
        return replace(after, adopted_at=0, padding=b"another"), events

    cluster = Script.led()
    turn(cluster["op4"])
    cluster.core("op4").machine = Machine(apply, MACHINE.restore)
    return cluster


@pytest.mark.parametrize(("body", "proofs"), [(ADOPTION, set()), (b"", {(WrongResult, "op4")})])
def test_it_is_excused_at_that_height_alone(body, proofs):
    cluster = with_old_op4()
    cluster.certify(body=body)
    assert cluster.said("op4", Endorse)[-1].signed.result.height == cluster["op1"].height == 2
    assert proofs_in(cluster) == proofs


def test_once_upgraded_it_signs_the_right_result_if_the_quorum_needs_that():
    cluster = with_old_op4()
    cluster["op3"].crash()
    cluster.certify(body=ADOPTION)
    assert not cluster.wait(1000, until=lambda: cluster["op1"].height == 2)
    assert cluster.core("op4").promises.signed.height == 2
    cluster.restart("op4")
    assert cluster.wait(5000, until=lambda: cluster["op1"].height == 2)
    assert not proofs_in(cluster)
