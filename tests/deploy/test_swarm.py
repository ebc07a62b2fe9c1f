"""The stack file, with TLS, on a swarm of this one engine."""

import secrets
import sys

import pytest

from bcpfs import Endpoint
from bcpfs_node.credentials import read_genesis
from bcpfs_node.folder.layout import NodeFolder
from tests.deploy.conftest import ROOT
from tests.deploy.engine import Watcher, docker, inspect, run, wait_for
from tests.ports import free_ports

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(900)]

NAMES = ["op1", "op2", "op3", "op4"]


@pytest.fixture
def image(images, clone):
    """By id, which Swarm does not try to pull."""
    name = images["BCPFS_IMAGE"]
    if not docker("images", "--quiet", name):
        base = f"--build-arg=BASE_IMAGE={images['BASE_IMAGE']}"
        docker("build", "--force-rm", "--tag", name, base, clone)
    return docker("images", "--quiet", "--no-trunc", name).strip()


@pytest.fixture
def swarm(image):
    """This engine's node id."""
    if docker("info", "--format", "{{.Swarm.LocalNodeState}}").strip() != "inactive":
        pytest.skip("this engine is in a swarm that is not the test's")
    had_bridge = "docker_gwbridge" in docker("network", "ls")
    address = f"127.0.0.1:{free_ports(1)}"
    try:
        docker("swarm", "init", "--listen-addr", address, "--advertise-addr", address)
        yield docker("info", "--format", "{{.Swarm.NodeID}}").strip()
    finally:
        docker("swarm", "leave", "--force", check=False)
        if not had_bridge:
            wait_for("the bridge to go", lambda: removed("network", "docker_gwbridge"))


def removed(kind, name):
    docker(kind, "rm", name, check=False)
    return name not in docker(kind, "ls", "--format", "{{.Name}}").split()


@pytest.fixture
def stack(swarm):
    name = f"bcpfs-test-{secrets.token_hex(4)}"
    yield name
    for service in (*NAMES, "radio"):
        print(docker("service", "ps", "--no-trunc", f"{name}_{service}", check=False))
    docker("stack", "rm", name)
    for operator in NAMES:
        wait_for("the volume to go", lambda one=operator: removed("volume", f"{name}_{one}"))
    owned = f"--filter=label=com.docker.stack.namespace={name}"
    wait_for("the tasks to go", lambda: not docker("ps", "--all", "--quiet", owned))


def task(stack, service):
    label = f"label=com.docker.swarm.service.name={stack}_{service}"
    return docker("ps", "--quiet", "--filter", label).strip()


def test_the_stack_grants_over_tls_and_replaces_a_killed_leader(image, swarm, stack, tmp_path):
    port, folder = free_ports(len(NAMES)), tmp_path / "net"
    flags = ("--for=swarm", "--tls", f"--image={image}", f"--api-port={port}", "--slot-ms=500")
    run(sys.executable, "-m", "bcpfs", "init", folder, *flags, cwd=ROOT)
    nodes = {name: NodeFolder(folder / name) for name in NAMES}
    endpoints = [
        Endpoint(name, f"https://127.0.0.1:{port + place}", node.token("read"), node.ca_file())
        for place, (name, node) in enumerate(nodes.items())
    ]
    watch = Watcher(read_genesis(folder / "genesis.json"), endpoints)

    docker("node", "update", *(f"--label-add=bcpfs.{name}=true" for name in NAMES[:3]), swarm)
    docker("stack", "deploy", "--resolve-image=never", "-c", folder / "docker-stack.yml", stack)
    wait_for("the placed operators", lambda: all(map(watch.chain, NAMES[:3])))
    assert not task(stack, "op4")
    docker("node", "update", "--label-add=bcpfs.op4=true", swarm)
    watch.expect_grants(NAMES)

    for name, node in nodes.items():
        seen = docker("exec", task(stack, name), "sh", "-c", "cat /run/bcpfs/*/*")
        assert [one for one in nodes.values() if one.token() in seen] == [node]
        assert inspect(task(stack, name))["Config"]["User"] == "10001:10001"

    leader = watch.leader(NAMES)
    height = watch.chain(leader).height
    before, killed = watch.history(leader, height), task(stack, leader)
    docker("kill", killed)
    watch.expect_grants(NAMES)
    assert task(stack, leader) != killed
    assert watch.history(leader, height) == before
