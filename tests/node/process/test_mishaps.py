"""What happens to a real node's process: a log that nobody reads, lost files, few descriptors."""

import asyncio
import json
import os
import resource
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from io import BytesIO

import psutil
import pytest
from msgspec.structs import replace

from bcpfs import Blueprint, Cluster, InputError, UserCsi
from bcpfs.cluster import health
from bcpfs.cluster.ports import Ports
from bcpfs.deploy.backup import write_backup
from bcpfs_node.files import filling
from bcpfs_node.folder.config import Peers
from bcpfs_node.monitoring import spool
from bcpfs_node.process.children import Child
from tests.waiting import until


@pytest.fixture
async def cluster(tmp_path):
    made = Cluster.create(tmp_path / "cluster", Blueprint(operators=1, users=1))
    yield made
    await made.__aexit__(None, None, None)


@pytest.fixture
def full_pipe():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writing, b"\n" * 4096)
    os.set_blocking(writing, True)
    with os.fdopen(reading, "rb") as reader:
        yield reader, writing
    os.close(writing)


async def test_a_node_whose_log_nobody_reads_serves_and_stops(cluster, full_pipe):
    node = Child(["node", str(cluster.node("op1").path)], stderr=full_pipe[1])
    cluster.children["op1"] = node
    await cluster.wait_ready()
    async with cluster.client() as client:
        assert (await client.report("r1", [UserCsi("ue-1", cqi=9)])).user == "ue-1"
    await node.stop(grace_s=30)
    assert node.process.returncode == 0


def test_lines_past_the_bound_are_counted_and_a_notice_takes_their_place(full_pipe):
    reader, writing = full_pipe
    stream, line = spool.Spool(writing, "dropped {}\n".format), "x" * 1023 + "\n"
    for _ in range(1500):
        stream.write(line)
    kept = spool.MAX_WAITING_BYTES // len(line)
    assert stream.dropped_lines == 1500 - kept
    lines = filter(str.strip, map(bytes.decode, reader))
    assert [next(lines) for _ in range(kept + 1)] == [line] * kept + [f"dropped {1500 - kept}\n"]
    stream.write("later\n")
    assert next(lines) == "later\n"


async def test_a_node_whose_data_is_deleted_stops_and_says_why(cluster):
    await cluster.__aenter__()
    folder = cluster.node("op1")
    shutil.rmtree(folder.data)
    with pytest.raises(InputError, match=r"global\.sqlite is missing"):
        write_backup(folder, BytesIO())
    assert await cluster.children["op1"].wait() == 1
    assert "was deleted or replaced" in cluster.last_words("op1")


@pytest.mark.parametrize("name", ["r1.sqlite", "global.sqlite-wal"])
async def test_one_replaced_file_is_noticed_too(host, name):
    node = (await host(operators=1)).nodes["op1"]
    file = node.folder.data / name
    file.with_name("other").write_bytes(b"")
    file.with_name("other").replace(file)
    await until(lambda: node.fault)
    assert name in node.fault


def test_too_few_descriptors_are_refused_by_name(cluster):
    command = f"ulimit -n 32; exec {sys.executable} -m bcpfs node {cluster.node('op1').path}"
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert done.returncode == 2 and "ulimit -n" in done.stderr
    assert len(done.stderr.splitlines()) == 1 and cluster.node("op1").is_unused


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux sets another process's limits")
async def test_running_out_of_descriptors_later_is_logged_by_name(cluster):
    await cluster.__aenter__()
    process = psutil.Process(cluster.children["op1"].pid)
    limits = process.rlimit(resource.RLIMIT_NOFILE)
    process.rlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
    log = cluster.node("op1").path / "node.log"
    await until(lambda: "out of file descriptors" in log.read_text())
    process.rlimit(resource.RLIMIT_NOFILE, limits)
    await cluster.wait_ready()
    assert all(json.loads(line) for line in log.read_text().splitlines())


async def test_a_reserved_port_is_nobody_else_s_and_needs_no_sharing_of_addresses():
    mine, theirs = Ports(), Ports()
    port = mine.take()
    with pytest.raises(InputError, match="no free port"):
        theirs.take([port])
    server = await asyncio.start_server(print, "127.0.0.1", port, reuse_address=False)
    mine.release()
    with pytest.raises(InputError, match="no free port"):
        theirs.take([port])
    server.close()


def test_windows_is_refused_in_one_line(monkeypatch, tmp_path):
    with monkeypatch.context() as patch, pytest.raises(InputError, match="WSL"):
        patch.setattr(sys, "platform", "win32")
        with filling(tmp_path, "never"):
            pass


async def test_status_says_how_many_days_the_disk_has_left(host, capsys):
    cluster = await host(operators=1)
    disk = cluster.nodes["op1"].disk
    await until(lambda: disk.latest)
    await disk.stop()
    (cluster.node("op1").data / "grown.sqlite").write_bytes(bytes(10**6))
    disk.latest = disk.measure(time.monotonic() + 60)
    health.show(await health.survey(cluster))
    assert f"{disk.latest.days_left:,.1f} days of disk left" in capsys.readouterr().out


async def test_status_names_a_changed_peer_port(host, capsys):
    cluster = await host(operators=2)
    await cluster.halt("op2")
    folder, port = cluster.node("op2"), cluster.ports.take()
    folder.write_config(replace(folder.config(), peers=Peers(listen=f"127.0.0.1:{port}")))
    await cluster.run("op2")
    await until(lambda: cluster.nodes["op2"].mesh.trouble)
    health.show(await health.survey(cluster))
    assert f"op2: {cluster.nodes['op2'].mesh.trouble}" in capsys.readouterr().out
