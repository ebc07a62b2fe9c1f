"""One real run, which the checker passes; then each thing that it must catch, planted in a copy."""

import dataclasses
import shutil
import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace

from bcpfs.chaos.director import perform
from bcpfs.chaos.timeline import Expect
from bcpfs.chaos.timeline_file import load_timeline, with_setup
from bcpfs.chaos.verdict import printing
from bcpfs.chaos.verdict.checker import check
from bcpfs.chaos.verdict.judging import judge
from bcpfs.cluster import Cluster
from bcpfs_contracts.global_chain.events import PaymentProcessed
from bcpfs_ledger.certificates import RESULT, Certificate, Lineage
from bcpfs_ledger.encoding import decode, encode
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.evidence import verify_evidence
from bcpfs_ledger.validators import in_order
from bcpfs_node.process import eventloop

TIMELINE = replace(
    with_setup(load_timeline("equivocate"), slot_ms=200, users=2, epoch_slots=5), duration_s=0
)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return eventloop.run(perform(TIMELINE, tmp_path_factory.mktemp("run"), lambda line: None))


@pytest.fixture
def cluster(record, tmp_path):
    return Cluster(shutil.copytree(record.cluster.folder, tmp_path / "copy"))


def culprit(record):
    return record.episodes[0].who[0]


def granted(record):
    """The last grant to an honest O-DU."""
    return [one for one in record.outcomes if one.grant and one.operator != culprit(record)][-1]


def failed(cluster, record, outcomes=None):
    verdict = check(cluster, record.outcomes if outcomes is None else outcomes, [culprit(record)])
    return {one.name for one in verdict.checks if not one.passed}


def edit(cluster, name, sql, *values):
    with closing(sqlite3.connect(cluster.node(name).data / "r1.sqlite")) as db, db:
        db.execute(sql, values)


def with_certificate(outcome, certificate):
    proof = replace(outcome.grant.proof, certificate=certificate)
    return dataclasses.replace(outcome, grant=replace(outcome.grant, proof=proof))


def test_an_equivocating_leader_is_deposed_and_blamed_on_evidence_that_anyone_can_verify(record):
    report, genesis = judge(TIMELINE, record, None), record.cluster.genesis
    assert (report.failures, report.safe, report.recovered) == ([], True, True)
    assert report.blamed == [culprit(record)] and report.faults[0].deposed
    (blame,) = report.evidence
    assert blame.source == "global-chain"
    verify_evidence(blame.evidence, Lineage(genesis.chain_id("r1"), genesis.validators("r1")))
    assert f"{culprit(record)}: {blame.kind} on r1" in "\n".join(printing.lines(report))


def test_a_run_fails_if_it_is_not_as_expected_or_its_attack_never_struck(record):
    idle = [dataclasses.replace(record.episodes[0], deeds=0)]
    timeline = replace(TIMELINE, expect=Expect(safe=False))
    report = judge(
        timeline, dataclasses.replace(record, episodes=idle, trouble="it is stuck"), None
    )
    assert not report.passed and not report.recovered
    for cause, failure in zip(["was safe", "never struck", "stuck"], report.failures, strict=True):
        assert cause in failure


def test_blaming_an_honest_operator_is_unsafe(record, cluster):
    verdict = check(cluster, record.outcomes, byzantine=[])
    assert [one.name for one in verdict.checks if not one.passed] == ["no-honest-blamed"]


def test_a_grant_without_a_quorum_is_caught(record, cluster):
    certificate = granted(record).grant.proof.certificate
    short = with_certificate(granted(record), replace(certificate, signatures=()))
    assert "grants-verify" in failed(cluster, record, [*record.outcomes, short])


def test_a_false_answer_from_an_honest_node_is_caught(record, cluster):
    refused = dataclasses.replace(granted(record), grant=None, error=VerificationError("forged"))
    assert failed(cluster, record, [*record.outcomes, refused]) == {"grants-verify"}


def test_a_second_certificate_shown_only_to_an_odu_is_a_fork_and_names_its_signers(record, cluster):
    true = granted(record).grant.proof.certificate
    result, chain_id = replace(true.result, state_hash=bytes(32)), cluster.genesis.chain_id("r1")
    keys = {name: cluster.node(name).keys()[0] for name in cluster.names}
    signatures = {name: key.sign(chain_id, RESULT, encode(result)) for name, key in keys.items()}
    other = with_certificate(granted(record), Certificate(result, in_order(signatures)))
    verdict = check(cluster, [*record.outcomes, other], cluster.names)
    assert [one.name for one in verdict.checks if not one.passed] == ["no-fork"]
    assert len({one.operator for one in verdict.blame if one.source == "fork"}) >= 3


def test_a_certified_block_that_no_disk_holds_is_caught(record, cluster):
    for name in cluster.names:
        for table in ("blocks", "results"):
            edit(
                cluster,
                name,
                f"DELETE FROM {table} WHERE height >= ?",
                granted(record).grant.height,
            )
    assert "nothing-lost" in failed(cluster, record)


def test_a_damaged_honest_disk_is_caught(record, cluster):
    edit(cluster, granted(record).operator, "UPDATE blocks SET block = x'00' WHERE height = 2")
    assert failed(cluster, record) == {"disks-replay"}


def test_a_report_that_no_odu_sent_is_caught(record, cluster):
    outcomes = [one for one in record.outcomes if one is not granted(record)]
    assert failed(cluster, record, outcomes) == {"reports-genuine"}


def test_a_bill_for_other_service_is_caught(record, cluster, monkeypatch):
    def inflated(outcome, kind):
        events = (e for e in outcome.events if b"PaymentProcessed" in e)
        return [(0, replace(decode(event, PaymentProcessed), slots=999)) for event in events]

    monkeypatch.setattr("bcpfs.chaos.verdict.checker.events_in", inflated)
    assert failed(cluster, record) == {"anchors-genuine"}
