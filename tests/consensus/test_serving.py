from bcpfs_consensus.deposition import is_shunned
from bcpfs_consensus.messages import Probe, Status
from bcpfs_consensus.outbox import Offence
from tests.consensus.script import Script


def test_a_burst_of_requests_is_answered_and_a_flood_is_an_offence():
    cluster = Script.led()
    for _ in range(400):
        cluster["op2"].receive("op1", Probe(7))
    assert cluster.noticed("op2", Offence) == []
    cluster["op1"].is_corrupted = True
    for _ in range(2000):
        cluster["op2"].receive("op1", Probe(7))
    assert cluster.noticed("op2", Offence) == [Offence("op1", "a flood of requests")]
    assert 400 <= sum(status.probe == 7 for status in cluster.said("op2", Status)) < 600
    assert is_shunned(cluster.core("op2"), "op1")
    cluster.wait(1000)
    cluster["op2"].receive("op1", Probe(8))
    assert not any(status.probe == 8 for status in cluster.said("op2", Status))
