"""`bcpfs chaos --on compose`: the same verdicts, with nothing else touched, and nothing left."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.deploy.engine import docker, inspect, wait_for

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(900)]

MISHAPS = """
[[fault]]
do = "pause"
who = "leader"
for_s = 2

[[fault]]
at_s = 5
do = "kill"
who = "leader"
disk = "wiped"
for_s = 1
"""


@pytest.fixture
def chaos(compose_command, images, tmp_path):
    """Starts the command. Compose must not take the name of its folder for a variable."""
    folder, runs = tmp_path / "kept in $HOME", []

    def start(scenario, *flags):
        command = [sys.executable, "-m", "bcpfs", "chaos", scenario, "--on=compose", *flags]
        command += ["--slot-ms=250", f"--dir={folder}"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        runs.append(subprocess.Popen(command, env=os.environ | images, process_group=0, **pipes))
        return runs[-1]

    start.folder = folder
    yield start
    for run in runs:
        with run:
            run.kill()


def services(folder):
    return json.loads((folder / "docker-compose.yml").read_text())["services"]


def leftovers(folder):
    project = services(folder)["op1"]["container_name"].removesuffix("-op1")
    listings = (("ps", "--all"), ("network", "ls"), ("volume", "ls"))
    return "".join(docker(*one, "--quiet", f"--filter=name={project}") for one in listings)


def played(chaos, scenario):
    run = chaos(scenario, "--json")
    output, errors = run.communicate()
    assert run.returncode == 0, errors
    report = json.loads(output)
    assert (report["safe"], report["recovered"], leftovers(chaos.folder)) == (True, True, "")
    return report


def test_a_crash_of_the_leader(chaos):
    report = played(chaos, "kill-leader")
    (killed,) = report["faults"][0]["who"]
    assert len(set(report["leaders"])) > 1 and report["blamed"] == []
    log = (chaos.folder / killed / "node.log").read_text()
    assert (log.count("serves on"), log.count("stopping on")) == (2, 1)
    assert services(chaos.folder)[killed]["entrypoint"] == ["bcpfs", "node", "/node"]


def test_partitions(chaos):
    report = played(chaos, "partition")
    minority, halves, one_way = report["faults"]
    assert minority["survived"] and one_way["survived"] and len(set(report["leaders"])) > 1
    assert halves["slots_lost"] > 0 and not halves["left_quorum"]


def test_an_equivocation(chaos):
    report = played(chaos, "equivocate")
    assert report["blamed"] == report["byzantine"] == report["faults"][0]["who"]


def test_a_pause_and_a_lost_volume(chaos, tmp_path):
    (timeline := tmp_path / "mishaps.toml").write_text(MISHAPS)
    assert len(played(chaos, timeline)["leaders"]) >= 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_ended_removes_its_own_containers_and_no_other(
    chaos, images, tmp_path, number
):
    (timeline := tmp_path / "frozen.toml").write_text(
        "duration_s = 600\ncluster = {operators = 2}\n"
        'fault = [{do = "pause", who = "op1"}, {do = "partition", who = "op2"}]\n'
    )
    run = chaos(timeline)
    assert any("partition: op2" in line for line in run.stderr)
    assert inspect(services(chaos.folder)["op1"]["container_name"])["State"]["Paused"]
    labels = [f"--label=com.docker.compose.{one}" for one in ("project=bcpfs-chaos", "service=op1")]
    bystander = docker("create", *labels, images["BCPFS_IMAGE"]).strip()
    try:
        os.killpg(run.pid, number)
        if number == signal.SIGINT:
            assert (run.wait(), leftovers(chaos.folder)) == (130, "")
        wait_for("the removal", lambda: not leftovers(chaos.folder))
        assert inspect(bystander)["State"]["Status"] == "created"
    finally:
        docker("rm", bystander, check=False)
