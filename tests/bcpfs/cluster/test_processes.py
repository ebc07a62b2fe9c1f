"""Real node processes: kill -9, restarts, and the mistakes that people make when starting one."""

import asyncio
import json
import shutil
import socket
import subprocess
import sys

import pytest

from bcpfs import Blueprint, Cluster, Rules, UserCsi
from bcpfs_node.folder.config import split_address

CSI = [UserCsi("ue-1", snr_db=-10), UserCsi("ue-4", snr_db=-11)]


def bcpfs(*arguments, cwd=None):
    command = [sys.executable, "-P", "-m", "bcpfs", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd)


def refusal(*arguments):
    done = bcpfs(*arguments)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1, done.stderr
    return done.stderr


async def run_slots(cluster, slots):
    clients = [cluster.client(name, timeout_s=30) for name in cluster.children]
    try:
        return [
            (await asyncio.gather(*(one.report("r1", CSI, slot=slot) for one in clients)))[0]
            for slot in slots
        ]
    finally:
        for client in clients:
            await client.close()


async def test_no_certified_block_is_lost_to_killing_the_leader_and_then_everyone(tmp_path):
    blueprint = Blueprint(users=1, rules=Rules(deadline_ms=10_000))
    async with Cluster.create(tmp_path / "cluster", blueprint) as cluster:
        grants = await run_slots(cluster, range(1, 6))
        leader = (await cluster.wait_level())["op1"].chain("r1").leader
        cluster.kill(leader)
        grants += await run_slots(cluster, range(6, 11))
        cluster.start(leader)
        await cluster.wait_ready()
        await cluster.wait_level()
        grants += await run_slots(cluster, range(11, 16))
        for name in cluster.names:
            cluster.kill(name)
        for name in cluster.names:
            cluster.start(name)
        await cluster.wait_ready()
        grants += await run_slots(cluster, [16])
        statuses = await cluster.wait_level()
        assert len({status.chain("r1").state_hash for status in statuses.values()}) == 1
        for name in cluster.names:
            async with cluster.client(name) as client:
                for grant in grants:
                    block = await client.block("r1", grant.height)
                    assert block.certificate.result == grant.proof.certificate.result
        assert "in use by another process" in refusal("node", cluster.node("op1").path)
        assert bcpfs("status", cluster.folder).returncode == 0
    assert not list(cluster.folder.glob("*/node.pid"))
    assert bcpfs("status", cluster.folder).returncode == 1


def test_a_port_in_use_and_another_chains_genesis_each_get_one_line(tmp_path):
    ours, theirs = (Cluster.create(tmp_path / name, Blueprint(operators=1)) for name in "ab")
    for cluster in (ours, theirs):
        cluster.ports.release()
    folder = ours.node("op1")
    address = folder.config().api.listen
    with socket.create_server(split_address(address)):
        assert f"{address}: address already in use" in refusal("node", folder.path)
    shutil.copy(theirs.node("op1").genesis_file, folder.genesis_file)
    assert "genesis" in refusal("node", folder.path)


def test_init_keeps_keys_private_and_never_overwrites_them(tmp_path):
    (tmp_path / "node.py").write_text("raise SystemExit('the wrong node module')")
    done = bcpfs("init", "c", "--operators", 7, "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert '"quorum": 5' in json.dumps(json.loads(done.stdout))
    keys = list(tmp_path.glob("c/*/keys/*.key"))
    assert len(keys) == 7 and {key.stat().st_mode & 0o777 for key in keys} == {0o600}
    assert "never overwritten" in refusal("init", tmp_path / "c")


@pytest.mark.parametrize("text", ["--operators=0", "--slot-ms=0", "--rate-model=magic"])
def test_init_refuses_a_bad_setting_and_writes_nothing(tmp_path, text):
    assert text[2:].partition("=")[0].replace("-", "_") in refusal("init", tmp_path / "c", text)
    assert not (tmp_path / "c").exists()
