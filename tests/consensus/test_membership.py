"""Operators join, leave and change keys, one era after another."""

import pytest

from bcpfs_consensus.messages import Ack, Append, Endorse
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.validators import Validator
from tests.consensus.script import Script
from tests.consensus.toy import Order, key_of, validators_of

pytestmark = pytest.mark.usefixtures("quick_keys")


def change_to(*names):
    return encode(Order(members=validators_of(names).members))


def settle(cluster):
    assert cluster.wait(2000, until=lambda: cluster.leaders)
    cluster.wait(200)


def test_a_newcomer_catches_up_and_counts_towards_the_quorum():
    cluster = Script.led(4, spares=1, blocks=3)
    cluster.certify(body=change_to("op1", "op2", "op3", "op4", "op5"))
    settle(cluster)
    cluster["op4"].crash()
    cluster.certify()
    signers = [s.signer for s in cluster["op1"].replica.tip.certificate.signatures]
    assert signers == ["op1", "op2", "op3", "op5"]


def test_a_leader_that_is_removed_gives_way_and_signs_no_more():
    cluster = Script.led(4)
    cluster.certify(body=change_to("op2", "op3", "op4"))
    cluster.sent = []
    settle(cluster)
    cluster.certify()
    assert cluster.heights[1:] == [3] * 3
    assert cluster.said("op1", Append | Ack | Endorse) == []


def test_a_second_change_cannot_start_until_the_first_is_certified():
    cluster = Script.led(4, spares=1)
    cluster["op1"].propose(change_to("op1", "op2", "op3"))
    cluster.stabilize(Append | Ack)
    assert not cluster["op1"].replica.can_propose

    cluster["op1"].crash()
    cluster["op1"].start()
    settle(cluster)
    assert list(cluster.chain.tip.state.validators.keys) == ["op1", "op2", "op3"]
    cluster.certify(body=change_to("op3", "op4", "op5"))
    settle(cluster)
    cluster.certify()
    eras = [certificate.result.era for certificate in cluster.chain.certificates.values()]
    assert eras == [0, 0, 1, 2]


def test_a_node_that_slept_through_a_change_of_every_key_rejoins_from_a_snapshot():
    cluster = Script.led(4, retained=1)
    cluster["op4"].crash()
    for name, host in cluster.hosts.items():
        host.keyring.add(key_of(name, 1))
    members = tuple(Validator(name, key_of(name, 1).public) for name in cluster.hosts)
    cluster.certify(body=encode(Order(members=members)))
    settle(cluster)
    cluster.certify(3)
    cluster["op4"].start()
    assert cluster.wait(500, until=lambda: cluster["op4"].height == 5)
    assert cluster.core("op4").key.public == key_of("op4", 1).public
