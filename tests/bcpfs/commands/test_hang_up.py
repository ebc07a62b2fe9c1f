"""A closed terminal ends a command, unless `nohup` started it."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from bcpfs import Blueprint, Cluster, UserCsi
from tests.waiting import until


@contextmanager
def running(cluster, wrapper, *arguments):
    """The process, and the file of all that it prints."""
    log = cluster.folder.parent / "output"
    command = [*wrapper, sys.executable, "-m", "bcpfs", *arguments]
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        yield process, log
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def cluster(tmp_path):
    made = Cluster.create(tmp_path / "net", Blueprint(operators=1, users=1))
    yield made
    made.ports.release()


@pytest.mark.parametrize(
    ("wrapper", "ended_by"), [(["nohup"], "SIGTERM"), (["env", "--default-signal=HUP"], "SIGHUP")]
)
async def test_a_node_says_which_signal_stopped_it(cluster, wrapper, ended_by):
    with running(cluster, wrapper, "node", cluster.node("op1").path) as (node, log):
        await cluster.wait_ready()
        node.send_signal(signal.SIGHUP)
        if ended_by == "SIGTERM":
            async with cluster.client() as client:
                assert (await client.report("r1", [UserCsi("ue-1", cqi=9)])).user == "ue-1"
            node.terminate()
        await until(lambda: node.poll() is not None)
    assert node.returncode == 0
    assert log.read_text().count("stopping on") == log.read_text().count(ended_by) == 1


async def test_a_cluster_and_its_radio_go_on_under_nohup(cluster):
    async def slots():
        status = (await cluster.statuses())["op1"]
        return status.chain("r1").slots if status else 0

    async def slots_past(count):
        return await slots() > count

    with running(cluster, ["nohup"], "up", cluster.folder) as (up, _):
        await cluster.wait_ready()
        with running(cluster, ["nohup"], "radio", cluster.folder) as (radio, _):
            await until(slots)
            for process in (up, radio):
                process.send_signal(signal.SIGHUP)
            later = await slots() + 20
            await until(lambda: slots_past(later), 30)
            assert (up.poll(), radio.poll()) == (None, None)
        up.terminate()
        await until(lambda: up.poll() is not None)
