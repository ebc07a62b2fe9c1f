"""Workers with folders of their own: whatever is started, each region has one signer."""

import io
import shutil
import signal
from base64 import b64encode

import pytest

from bcpfs import ApiError
from bcpfs.audit import audit
from bcpfs.deploy import backup
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.folder.config import Workers
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.workers import migration
from bcpfs_node.workers.link import WorkerLink
from tests.node.serving import serve
from tests.node.workers.fleet import promises_in, regions_in
from tests.waiting import until

BOTH = ["op1", "op2"]


async def with_workers(found, count):
    """op1 has the workers. With two operators, nothing is certified unless both sign."""
    fleet = found(operators=2)
    fleet.await_workers("op1", count)
    for number in range(1, count + 1):
        fleet.start_worker("op1", number)
    await fleet.run(*BOTH)
    await fleet.ready()
    await serve(fleet, 2, "r1", BOTH)
    return fleet


async def replace_folder(fleet, number):
    return await fleet.http("op1", "DELETE", f"/v1/workers/{number}/folder")


async def test_a_copy_gets_no_region_even_when_the_original_is_gone_until_a_person_says_so(found):
    fleet = await with_workers(found, 2)
    original = fleet.workers["op1-w1"]
    held = [
        path.read_bytes() for path in fleet.worker_folder("op1-w1").rglob("*") if path.is_file()
    ]
    assert not any(b64encode(fleet.node("op1").keys()[0].seed) in content for content in held)
    with pytest.raises(VerificationError, match="does not hold the key"):
        await WorkerLink.dial(
            fleet.node("op1").config().workers.listen, fleet.node("op2").keys()[0]
        )

    fleet.start_worker("op1", 1, "copy")
    await fleet.hears("copy", "another of that number is running")
    assert "is running: stop it first" in (await replace_folder(fleet, 1))[1]

    # From here the node cannot tell a dead worker from one that is cut off.
    original.kill()
    await fleet.hears("copy", "bcpfs workers replace")
    assert regions_in(fleet.worker_folder("copy")) == []
    with pytest.raises(ApiError, match="r1 is not running: worker 1 is"):
        await fleet.odu("op1").register("r1", ["new"])
    code, text = await fleet.http("op1", "GET", "/readyz")
    assert code == 503 and "r1: worker 1 is" in text and "r2" not in text
    assert len(await serve(fleet, 1, "r2", BOTH)) == 2

    assert await replace_folder(fleet, 1) == (200, '{"worker":1,"regions":["r1"]}\n')
    await fleet.ready()
    assert promises_in(fleet.worker_folder("copy"), "r1").silent_through >= 2
    assert len(await serve(fleet, 1, "r1", BOTH)) == 2
    await fleet.assert_nobody_signed_twice("copy", "op1-w1", "op1-w2")


async def test_regions_move_out_and_back_with_their_blocks_and_promises(found, monkeypatch):
    # Alone, the operator could fetch nothing from a peer.
    fleet = found(operators=1)
    await fleet.run("op1")
    await fleet.ready()
    grants = await serve(fleet, 3, "r1")
    await fleet.halt("op1")
    node = fleet.node("op1")

    fleet.await_workers("op1", 1)
    fleet.start_worker("op1", 1)
    await fleet.run("op1")
    await fleet.ready()
    folder = fleet.worker_folder("op1-w1")
    assert (regions_in(node.path), regions_in(folder)) == ([], ["r1", "r2"])
    moved = promises_in(folder, "r1")
    assert moved.silent_through == 0 and moved.signed.height >= grants[-1].height
    grants += await serve(fleet, 1, "r1")

    with pytest.raises(InputError, match=r"workers' folders hold r1, r2: .* --without-workers"):
        backup.write_backup(node, io.BytesIO())
    made = backup.write_backup(node, io.BytesIO(), without_workers=True)
    assert (list(made.heights), made.left_out) == (["global"], {"r1": 1, "r2": 1})
    assert backup.write_backup(NodeFolder(folder), io.BytesIO()).heights["r1"] >= 4
    assert [one.chain for one in audit([node.path]).left_out] == ["r1", "r2"]

    await fleet.halt("op1")
    awaiting = node.config().workers
    fleet.configure("op1", workers=Workers())
    await fleet.run("op1")
    await fleet.status("op1", lambda now: "folder of worker 1" in now.unavailable["r1"])
    assert regions_in(node.path) == []

    # The first attempt breaks off when half the files have arrived.
    await fleet.halt("op1")
    monkeypatch.setattr(migration, "_sync", failing_once(migration._sync))
    monkeypatch.setattr("bcpfs_node.workers.regions._RETRY_S", 0.05)
    fleet.configure("op1", workers=Workers(listen=awaiting.listen))
    await fleet.run("op1")
    await fleet.ready()
    assert (regions_in(node.path), regions_in(folder)) == (["r1", "r2"], [])
    for grant in grants:
        block = await fleet.odu("op1").block("r1", grant.height)
        assert block.certificate.result == grant.proof.certificate.result
    assert (await serve(fleet, 1, "r1"))[0].slot > grants[-1].slot


def failing_once(function):
    failures = [OSError("the disk is full")]

    def wrapped(*arguments):
        if failures:
            raise failures.pop()
        return function(*arguments)

    return wrapped


@pytest.mark.slow
async def test_a_worker_that_is_cut_off_keeps_its_regions_whatever_the_new_settings(found):
    fleet = await with_workers(found, 2)
    cut_off = fleet.workers["op1-w1"]
    twin = fleet.start_worker("op1", 1)
    fleet.workers["original"] = cut_off
    assert await twin.wait() == 2
    await fleet.hears("op1-w1", "is in use by another process")

    cut_off.signal(signal.SIGSTOP)
    await fleet.halt("op1")
    fleet.await_workers("op1", 2, regions={"r1": 2, "r2": 2})
    await fleet.run("op1")
    status = await fleet.status("op1", lambda now: list(now.unavailable) == ["r1"])
    assert status.unavailable == {"r1": "worker 1 is down"}
    assert regions_in(fleet.worker_folder("op1-w2")) == ["r2"]

    cut_off.signal(signal.SIGCONT)
    await fleet.ready()
    assert [regions_in(fleet.worker_folder(f"op1-w{n}")) for n in (1, 2)] == [[], ["r1", "r2"]]
    assert len(await serve(fleet, 2, "r1", BOTH)) == 4
    await fleet.assert_nobody_signed_twice("op1-w2")


@pytest.mark.slow
async def test_workers_close_their_regions_when_the_node_falls_silent(found):
    fleet = found(operators=2)
    fleet.await_workers("op1", 1)
    fleet.start_worker("op1", 1)
    fleet.start("op1")
    await fleet.run("op2")
    await fleet.ready()
    fleet.children["op1"].signal(signal.SIGSTOP)
    await fleet.hears("op1-w1", "lost the node, and closed every region")
    await until(lambda: not fleet.nodes["op2"].chains["r1"].mesh.is_up("op1"))
    fleet.children["op1"].signal(signal.SIGCONT)
    await fleet.ready()
    assert len(await serve(fleet, 1, "r1", BOTH)) == 2


@pytest.mark.slow
async def test_a_node_and_a_worker_are_restored_and_nothing_starts_before_all_have_reported(found):
    fleet = await with_workers(found, 2)
    folders = [fleet.node("op1"), NodeFolder(fleet.worker_folder("op1-w1"))]
    backups = [io.BytesIO() for _ in folders]
    for folder, file in zip(folders, backups, strict=True):
        backup.write_backup(folder, file, without_workers=True)
    await serve(fleet, 2, "r1", BOTH)
    await fleet.halt("op1")
    fleet.workers["op1-w1"].kill()
    for folder, file in zip(folders, backups, strict=True):
        shutil.rmtree(folder.path)
        backup.restore(io.BytesIO(file.getvalue()), "it", folder.path)

    await fleet.run("op1")
    status = await fleet.status("op1", lambda now: now.workers[1].up)
    assert list(status.unavailable) == ["r1", "r2"] and "worker 1" in status.unavailable["r2"]
    fleet.start_worker("op1", 1, provision=False)
    await fleet.ready()
    assert [regions_in(fleet.worker_folder(f"op1-w{n}")) for n in (1, 2)] == [["r1"], ["r2"]]
    assert promises_in(folders[1].path, "r1").silent_through >= 4
    assert len(await serve(fleet, 1, "r1", BOTH)) == 2
    await fleet.assert_nobody_signed_twice("op1-w1", "op1-w2")
