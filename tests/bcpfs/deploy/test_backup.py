"""Backing a node up while it runs, and bringing it back without its signing anything twice."""

import asyncio
import io
import shutil
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from bcpfs import UserCsi
from bcpfs_node.folder.config import Storage
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.storage.store import Store

CSI = [UserCsi("ue-1", snr_db=-10), UserCsi("ue-2", snr_db=-11)]


async def run_slots(cluster, slots):
    for slot in slots:
        await asyncio.gather(*(cluster.odu(n).report("r1", CSI, slot=slot) for n in cluster.nodes))


async def test_a_restored_node_is_silent_until_it_knows_how_far_it_signed(host, bcpfs):
    cluster = await host(storage=Storage(snapshot_blocks=3))
    await run_slots(cluster, range(1, 8))
    folder, token = cluster.node("op4"), cluster.node("op4").token("odu")
    saved = bcpfs("backup", folder.path, "op4.tar.gz", "--json")
    assert saved["heights"]["r1"] >= 6
    await run_slots(cluster, range(8, 12))
    before = (await cluster.wait_level())["op4"].chain("r1")
    for name in ("op4", "op3"):
        await cluster.halt(name)
    shutil.rmtree(folder.path)

    assert bcpfs("restore", "op4.tar.gz", folder.path, "--json") == saved
    assert folder.token("odu") == token and not folder.is_unused
    for chain in saved["heights"]:
        with closing(Store(folder.data, chain, cluster.genesis.chain_id(chain))) as store:
            assert store.promises().amnesiac
    # Two peers cannot vouch for what it signed, so it follows them and does not make up a quorum.
    await cluster.run("op4")
    alone = (await cluster.wait_level(["op1", "op2", "op4"]))["op4"].chain("r1")
    assert (alone.state_hash, alone.signing) == (before.state_hash, False)

    await cluster.run("op3")
    await cluster.wait_ready()
    await cluster.halt("op1")
    await cluster.wait_ready(cluster.nodes)
    await run_slots(cluster, [12])
    assert (
        "op4"
        in (await cluster.odu("op4").block("r1", cluster.nodes["op4"].chains["r1"].height)).signers
    )
    assert (await cluster.odu("op4").block("r1", 1)).height == 1


@pytest.fixture
def archive(bcpfs):
    bcpfs("init", "net", "--operators", 1, "--users", 1, "--tls")
    Path("net/op1/notes.txt").write_text("not the node's")
    bcpfs("backup", "net/op1", "good.tar.gz")
    return Path("good.tar.gz")


def test_a_backup_of_a_node_that_never_ran_cannot_vouch_for_that_later(bcpfs, archive):
    bcpfs("restore", archive, "again")
    restored, original = NodeFolder(Path("again")), NodeFolder(Path("net/op1"))
    assert archive.stat().st_mode & 0o777 == 0o600
    assert original.is_unused and not restored.is_unused
    assert restored.keys()[0].seed == original.keys()[0].seed
    assert restored.tls_key_file.read_bytes() == original.tls_key_file.read_bytes()
    assert restored.tls_key_file.stat().st_mode & 0o777 == 0o600
    assert not Path("again/notes.txt").exists()


def repacked(archive, name, content=b"", kind=tarfile.REGTYPE):
    out = io.BytesIO()
    with tarfile.open(archive) as old, tarfile.open(fileobj=out, mode="w:gz") as new:
        for member in old:
            if member.name != name:
                new.addfile(member, old.extractfile(member))
        if content is not None:
            member = tarfile.TarInfo(name)
            member.size, member.type = len(content), kind
            new.addfile(member, io.BytesIO(content))
    return out.getvalue()


def test_a_damaged_or_foreign_archive_is_refused_and_leaves_nothing(bcpfs, archive):
    good = archive.read_bytes()
    for content, cause in [
        (b"", "not a usable backup"),
        (b"node.toml", "Not a gzipped file"),
        (good[:-20], "not a usable backup"),
        (good[:-8] + bytes(8), "CRC"),
        (repacked(archive, "backup.json", None), "no backup.json"),
        (repacked(archive, "backup.json", b'{"format": 2}'), "format version 2"),
        (repacked(archive, "../outside"), "no part of a node"),
        (repacked(archive, "data/unused"), "no part of a node"),
        (repacked(archive, "tokens/odu", kind=tarfile.SYMTYPE), "not a plain file"),
        (repacked(archive, "genesis.json", None), "genesis.json"),
    ]:
        Path("bad.tar.gz").write_bytes(content)
        assert cause in bcpfs.refusal("restore", "bad.tar.gz", "target")
        assert not Path("target").exists()


def test_neither_command_overwrites_anything(bcpfs, archive):
    assert "overwrites nothing" in bcpfs.refusal("backup", "net/op1", archive)
    assert "overwrites nothing" in bcpfs.refusal("restore", archive, "net/op1")
    assert "not a node's folder" in bcpfs.refusal("backup", "net", "other.tar.gz")
    assert not list(Path().glob("other*"))
