"""Every built-in scenario on real processes: safety, recovery and blame, but not speed."""

import fcntl
import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from bcpfs.chaos.director import perform
from bcpfs.chaos.run import run_chaos
from bcpfs.chaos.timeline import FAULTS
from bcpfs.chaos.timeline_file import built_in, load_timeline, with_setup
from bcpfs.chaos.verdict.judging import seams
from bcpfs_node.process import eventloop

SLOT_MS = 150
ONE_OF_EACH = (
    *("kill-leader", "pause-leader", "partition", "slow-link"),
    *("clock-jump", "disk-full", "slow-disk", "torn-write", "wiped-disk", "overload"),
    *("equivocate", "forge-report", "censor", "stall", "wrong-result-follower", "bad-snapshot"),
    *("split-commit", "favour-one", "frame-leader", "lie-csi"),
    *("instant-outages", "favour-own", "withhold-samples", "old-weights"),
    *("inflate-csi", "give-nothing", "price-flood"),
)
"""These are `slow`, and so run in CI. The rest are part of the soak."""
OWN_TESTS = ("collude", "rolling-upgrade")
UNDERSTATES_RIVALS = ("lie-csi", "give-nothing", "sink-a-rival", "free-ride")
PROOFS = {
    "equivocate": {"equivocation", "double-signing"},
    "equivocate-follower": {"double-signing"},
    "forge-report": {"forged-input"},
    "favour-own": {"wrong-choice"},
    "split-commit": {"equivocation"},
    "wrong-result": {"wrong-result"},
    "wrong-result-follower": {"wrong-result"},
}


def chaos(*arguments):
    command = [sys.executable, "-m", "bcpfs", "chaos", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_list_names_every_scenario():
    listed = json.loads(chaos("--list", "--json").stdout)["scenarios"]
    assert [one["name"] for one in listed] == list(built_in())
    assert all(one["about"] for one in listed)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "give a scenario"),
        (("kill-leader", "--slot-ms", "0"), "slot_ms"),
        (("kill-leader", "--on", "swarm"), "'local', 'compose'"),
        (("rolling-upgrade", "--earlier", "/no/such/bcpfs"), "cannot run the earlier release"),
        (("rolling-upgrade", "--earlier", sys.executable), "not the bcpfs command of an earlier"),
    ],
)
def test_bad_arguments_get_one_line(arguments, cause):
    done = chaos(*arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


def test_compose_without_docker_gets_one_line(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    done = chaos("kill-leader", "--on", "compose")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "needs Docker" in done.stderr


def marked(name):
    return pytest.param(name, marks=pytest.mark.slow if name in ONE_OF_EACH else pytest.mark.soak)


def test_ci_plays_every_kind_of_fault():
    played = {
        type(fault) for name in (*ONE_OF_EACH, *OWN_TESTS) for fault in load_timeline(name).fault
    }
    assert played == set(FAULTS.values())


@pytest.mark.parametrize("name", [marked(name) for name in built_in() if name not in OWN_TESTS])
def test_the_cluster_is_safe_recovers_and_blames_only_on_proof(name):
    timeline = load_timeline(name)
    # Instant mode waits for no grant, and its guards count slots.
    slot_ms = SLOT_MS if timeline.cluster.mode == "paper" else None
    report = run_chaos(with_setup(timeline, slot_ms=slot_ms))
    assert (report.failures, report.safe, report.recovered) == ([], True, True)
    assert report.blamed == (report.byzantine if name in PROOFS else [])
    assert {one.kind for one in report.evidence} <= PROOFS.get(name, set())
    assert report.suspected == (report.byzantine if name in UNDERSTATES_RIVALS else [])


@pytest.mark.slow
@pytest.mark.timeout(300)
@pytest.mark.parametrize(("mode", "fairness"), [("paper", "users"), ("instant", "operators")])
def test_operators_upgrade_one_at_a_time_from_the_real_earlier_release(mode, fairness, tmp_path):
    timeline = with_setup(
        load_timeline("rolling-upgrade"), mode=mode, fairness=fairness, slot_ms=200
    )
    # A stall of the machine can cost either half of a run some slots. A fault costs them each time.
    for attempt in range(3):
        report = run_chaos(timeline, folder=(folder := tmp_path / str(attempt)))
        assert (report.safe, report.recovered, report.blamed) == (True, True, [])
        logs = "".join(path.read_text() for path in folder.glob("*/node.log"))
        assert "consenting to protocol version 2" in logs and "misbehaves" not in logs
        if report.passed:
            break
    assert report.failures == []


def test_upgrades_that_lose_more_than_restarts_fail_the_run():
    def failures(*lost):
        kinds = ("restart", "upgrade", "upgrade")
        faults = [SimpleNamespace(fault=k, slots_lost=n) for k, n in zip(kinds, lost, strict=True)]
        return list(seams(faults, 1))

    assert failures(2, 1, 2) == []
    assert failures(2, 2, 2) == ["the upgrades lost 4 slots, and the restarts 2"]


@pytest.mark.slow
def test_a_split_commit_does_not_halt_seven_operators():
    report = json.loads(chaos("split-commit", "--operators", 7, "--slot-ms", 200, "--json").stdout)
    assert (report["failures"], report["safe"], report["recovered"]) == ([], True, True)


@pytest.mark.slow
def test_an_odu_that_is_sent_far_ahead_drags_no_other_along(tmp_path):
    timeline = tmp_path / "race.toml"
    timeline.write_text(
        'duration_s = 3\ncluster = {mode = "instant", fairness = "operators"}\n'
        'fault = [{do = "abuse", who = "op4", attack = "race-slots"}]\n'
    )
    record = eventloop.run(perform(load_timeline(timeline), tmp_path / "kept", lambda line: None))
    slots = [one.slot for one in record.outcomes if one.operator == "op1"]
    assert record.episodes[0].deeds > 0 and max(slots) < len(slots) + 20


@pytest.mark.slow
@pytest.mark.parametrize(("name", "blamed"), [("kill-leader", 0), ("forge-report", 1)])
def test_steering_comes_through_a_crash_and_a_byzantine_leader(name, blamed):
    done = chaos(name, "--mode", "steering", "--slot-ms", "100", "--json")
    report = json.loads(done.stdout)
    assert (report["failures"], report["mode"], report["safe"]) == ([], "steering", True)
    assert len(report["blamed"]) == blamed


def test_an_attack_on_csi_is_refused_in_steering_and_left_out_of_all():
    done = chaos("lie-csi", "--mode", "steering")
    assert done.returncode == 2 and "an attack on the paper's mode" in done.stderr
    listed = chaos("--list", "--mode", "steering").stdout
    assert "equivocate" in listed and "lie-csi" not in listed


@pytest.mark.slow
def test_without_the_guards_an_abuse_pays_and_the_verdict_says_so():
    done = chaos("inflate-csi", "--fairness", "users", "--json")
    *honest, abuser = json.loads(done.stdout)["takings"]
    assert done.returncode == 1 and "less than alone" in done.stderr
    assert abuser["airtime"] > 0.7 and max(one["gain"] for one in honest) < 0


@pytest.mark.slow
def test_two_colluders_among_four_fork_the_chain_and_both_are_named():
    report = json.loads(chaos("collude", "--slot-ms", SLOT_MS, "--json").stdout)
    assert (report["safe"], report["blamed"]) == (False, ["op3", "op4"])
    checks = {one["name"]: one["passed"] for one in report["checks"]}
    assert not checks["no-fork"] and checks["no-honest-blamed"]


@pytest.mark.slow
def test_a_users_timeline_that_does_not_go_as_it_expects_fails(tmp_path):
    timeline = tmp_path / "two-down.toml"
    timeline.write_text(
        "duration_s = 2\nexpect = {safe = false, recovered = false}\n"
        '[[fault]]\ndo = "kill"\nwho = ["op1", "op2"]\n'
    )
    done = chaos(timeline, "--slot-ms", SLOT_MS, "--json", "--dir", tmp_path / "kept")
    report = json.loads(done.stdout)
    assert (done.returncode, report["safe"], report["recovered"]) == (1, True, False)
    assert report["slots_lost"] > 0 and "the run was safe" in done.stderr
    assert (tmp_path / "kept" / "op3" / "node.log").is_file()


@pytest.mark.slow
def test_a_paused_node_does_not_outlive_a_killed_run(tmp_path):
    timeline, kept = tmp_path / "pause.toml", tmp_path / "kept"
    timeline.write_text(
        "duration_s = 60\ncluster = {operators = 2, slot_ms = 200}\n"
        'fault = [{do = "pause", who = "op1"}, {do = "pause", who = "op2"}]\n'
    )
    command = [sys.executable, "-m", "bcpfs", "chaos", timeline, "--dir", kept]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        assert any("pause: op2" in line for line in run.stderr)
        run.kill()
    # A node holds this lock for as long as it lives.
    folder = os.open(kept / "op1", os.O_RDONLY)
    fcntl.flock(folder, fcntl.LOCK_EX)
    os.close(folder)
