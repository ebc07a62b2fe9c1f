"""The top-level Compose file, on a real engine. The tests share one cluster, and leave it whole."""

import http.client
import json
import urllib.request

import pytest

from tests.deploy.compose_project import NAMES, Project
from tests.deploy.engine import docker, inspect, wait_for

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def project(compose_command, clone, images):
    made = Project(compose_command, clone, images)
    try:
        made.up()
        made.watch.expect_grants(NAMES)
        yield made
    finally:
        print(made.compose("logs", "--no-color", "--tail=12", check=False))
        made.compose("down", "--volumes", "--timeout=2")


def others(name):
    return [other for other in NAMES if other != name]


def test_every_container_is_unprivileged_and_sees_only_its_own_volume(project):
    for service in (*NAMES, "radio", "dashboard"):
        container = project.container(service)
        found = inspect(container)
        assert [mount["Name"] for mount in found["Mounts"]] == [f"{project.name}_{service}"]
        assert "Uid:\t10001\t10001" in project.execute(service, "cat", "/proc/1/status")
        bindings = (found["HostConfig"]["PortBindings"] or {}).values()
        assert all(one["HostIp"] == "127.0.0.1" for binding in bindings for one in binding)
        if service != "radio":
            wait_for(
                service, lambda c=container: inspect(c)["State"]["Health"]["Status"] == "healthy"
            )
    held = project.execute("radio", "sh", "-c", "cat /run/bcpfs/*")
    for name in NAMES:
        odu, admin = (project.execute(name, "cat", f"/node/tokens/{k}") for k in ("odu", "admin"))
        assert odu in held and admin not in held and "seed" not in held


def test_the_address_in_the_log_opens_the_dashboard(project):
    port = project.ports["dashboard"]
    wait_for("it", lambda: f"http://127.0.0.1:{port}" in project.compose("logs", "dashboard"))
    door = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    door.request("GET", "/")
    page, _, token = door.getresponse().headers["Location"].partition("#token=")
    door.close()
    assert token == project.watch.endpoints["op1"].token
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"<html" in direct.open(page).read()
    users = urllib.request.Request(f"{page}v1/regions/r1/users")
    users.add_header("Authorization", f"Bearer {token}")
    assert len(json.load(direct.open(users))["users"]) == 40


def test_grants_resume_when_the_leaders_container_is_killed(project):
    leader = project.watch.leader(NAMES)
    docker("kill", project.container(leader))
    project.watch.expect_grants(others(leader))
    docker("start", project.container(leader))
    project.watch.expect_grants(NAMES)


def test_a_node_that_crashes_is_restarted(project):
    container = project.container("op2")
    project.execute("op2", "sh", "-c", "kill -9 $(cat /node/node.pid)", check=False)
    wait_for("a restart", lambda: inspect(container)["RestartCount"])
    project.watch.expect_grants(NAMES)


def test_grants_resume_when_the_leader_is_cut_off_the_network(project):
    leader = project.watch.leader(NAMES)
    docker("network", "disconnect", project.network, project.container(leader))
    project.watch.expect_grants(others(leader))
    docker("network", "connect", "--alias", leader, project.network, project.container(leader))
    project.watch.expect_grants(NAMES)


def test_a_node_is_found_again_at_a_new_address(project):
    before, squatter = project.address("op3"), f"{project.name}-squatter"
    project.compose("rm", "--stop", "--force", "op3")
    try:
        docker(
            *("run", "--detach", "--name", squatter, "--network", project.network),
            *("--entrypoint", "sleep", project.image, 900),
        )
        project.compose("up", "--detach", "--no-deps", "op3")
        assert project.address("op3") != before
        project.watch.expect_grants(NAMES)
    finally:
        docker("rm", "--force", squatter)


def test_the_radio_follows_a_rotated_token(project):
    project.execute("op1", "bcpfs", "token", "rotate", "/node", "odu", "--grace-s=0")
    project.compose("run", "--rm", "-T", "setup")
    project.watch.expect_grants(NAMES)


def test_an_ordinary_container_takes_no_orders_to_misbehave(project):
    give = (
        "from pathlib import Path; from bcpfs.chaos.faults.orders import Mailbox, Orders;"
        "Mailbox(Path('/node')).give(Orders(is_disk_full=True))"
    )
    project.execute("op1", "python", "-c", give)
    project.watch.expect_grants(NAMES)
    assert project.watch.chain("op1").disk_error is None


def test_a_lost_volume_is_restored_from_a_backup(project):
    saved = project.execute("op4", "bcpfs", "backup", "/node", "-", text=False)
    project.compose("rm", "--stop", "--force", "op4", "setup")
    docker("volume", "rm", f"{project.name}_op4")
    restore = ("run", "--rm", "--no-deps", "-T", "op4", "restore", "-", "/node")
    project.compose(*restore, input=saved, text=False)
    project.compose("up", "--detach", "--no-deps", "op4")
    project.watch.expect_grants(NAMES)


def test_history_is_whole_after_down_and_up(project):
    genesis, height = project.watch.genesis, project.watch.chain("op1").height
    before = project.watch.history("op1", height)
    project.compose("down")
    project.up()
    assert project.watch.genesis == genesis
    project.watch.expect_grants(NAMES)
    project.compose("stop", "radio")
    for name in NAMES:
        assert project.watch.history(name, height) == before
    project.execute("op4", "bcpfs", "audit", "/node")
    project.compose("start", "radio")


@pytest.mark.parametrize("mode", ["instant", "steering"])
def test_another_mode_is_served_settled_and_audited(compose_command, project, mode):
    """Last, since it stops the shared cluster to make room for its own."""
    project.compose("stop")
    rules = {"BCPFS_MODE": mode, "BCPFS_FAIRNESS": "operators", "SLOT_MS": "100"}
    other = Project(compose_command, project.folder, project.images, **rules)
    try:
        other.up()
        assert other.watch.genesis.rules.mode == mode
        assert other.watch.genesis.rules.is_by_operators

        def has_earned():
            return all(operator.earned for operator in other.watch.books("op1").operators)

        other.watch.leader(NAMES)
        wait_for("payments", has_earned)
        audit = json.loads(other.execute("op1", "bcpfs", "audit", "/node", "--json"))
        assert audit["ok"] and not audit["wrong_choices"]
    finally:
        print(other.compose("logs", "--no-color", "--tail=12", check=False))
        other.compose("down", "--volumes", "--timeout=2")
