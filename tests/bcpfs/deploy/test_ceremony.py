"""Founding a network from public records alone."""

import asyncio
import json
import shutil
from pathlib import Path

import pytest

from bcpfs import UserCsi
from bcpfs.cluster.hosted import Hosted
from bcpfs.cluster.ports import Ports
from bcpfs_node.credentials import read_genesis
from bcpfs_node.folder.layout import NodeFolder

NAMES = ["north", "south", "auditor"]


@pytest.fixture
def ports():
    yield (held := Ports())
    held.release()


@pytest.fixture
def records(bcpfs, ports):
    """Each operator's record, passed on by itself."""
    for name in NAMES:
        bcpfs("keygen", name, "--name", name, "--address", f"127.0.0.1:{ports.take()}")
        shutil.copy(f"{name}/record.json", f"{name}.json")
    return [f"{name}.json" for name in NAMES]


def edit(path, change):
    content = json.loads(Path(path).read_text())
    change(content)
    Path(path).write_text(json.dumps(content))


async def test_operators_who_share_only_records_certify_grants(bcpfs, records, ports, tmp_path):
    made = bcpfs(
        *("genesis", *records, "--lockstep", "--regions", 0, "--serve", f"city={','.join(NAMES)}"),
        *("--holds", "auditor=0", "--holds", "south=2000000", "--json"),
    )
    for name in NAMES:
        api = f"127.0.0.1:{ports.take()}"
        joined = bcpfs("join", name, "genesis.json", "--api-listen", api, "--json")
        assert (joined["network_id"], joined["founder"]) == (made["network_id"], True)
        assert NodeFolder(Path(name)).is_unused
    cluster = Hosted(tmp_path)
    try:
        await cluster.run(*NAMES)
        await cluster.wait_ready()
        await cluster.odu("north").register("city", ["alice"])
        await cluster.wait_level()
        reports = (
            cluster.odu(name).report("city", [UserCsi("alice", snr_db=0)], slot=1)
            for name in ("north", "south")
        )
        assert [grant.rate_bps for grant in await asyncio.gather(*reports)] == [10**6, 2 * 10**6]
    finally:
        await cluster.close()


def test_a_record_that_was_changed_on_its_way_is_refused(bcpfs, records):
    edit("south.json", lambda file: file["operator"].update(address="127.0.0.1:9"))
    assert "south.json was changed after it was made" in bcpfs.refusal("genesis", *records)
    edit("south.json", lambda file: file.update(format=2))
    assert "format version 2" in bcpfs.refusal("genesis", *records)
    (key,) = Path("north/keys").iterdir()
    assert "not an operator's record" in bcpfs.refusal("genesis", key)
    assert not Path("genesis.json").exists()


def test_an_operator_does_not_join_a_genesis_that_changed_its_record(bcpfs, records):
    bcpfs("genesis", *records)
    edit("genesis.json", lambda file: file["operators"][0].update(key="A" * 43 + "="))
    assert "lists north with another key" in bcpfs.refusal("join", "north", "genesis.json")
    assert not Path("north/node.toml").exists()


def test_a_newcomer_gets_a_folder_and_is_told_that_it_awaits_admission(bcpfs, records):
    bcpfs("genesis", *records[:2])
    assert "not a founder" in bcpfs("join", "auditor", "genesis.json", "--tls-host", "audit.test")
    folder = NodeFolder(Path("auditor"))
    assert folder.genesis() == read_genesis(Path("genesis.json"))
    assert folder.url().startswith("https://") and folder.ca_file().is_file()


def test_joining_again_with_a_saved_key_does_not_vouch_that_it_never_signed(bcpfs, records):
    bcpfs("genesis", *records)
    shutil.rmtree("north/data")
    bcpfs("join", "north", "genesis.json")
    assert not NodeFolder(Path("north")).is_unused


def test_mistakes_are_named_and_overwrite_nothing(bcpfs, records):
    for arguments, cause in [
        (("keygen", "north", "--name", "x", "--address", "h:1"), "never overwritten"),
        (("keygen", "new", "--name", "two words", "--address", "h:1"), "$.name"),
        (("keygen", "new", "--name", "x", "--address", "host"), "HOST:PORT"),
        (("keygen", "new", "--name", "x", "--address", "0.0.0.0:1"), "cannot dial"),
        (("genesis", *records, "north"), "north is listed twice"),
        (("genesis", *records, "--serve", "r1=north,west"), "no operator 'west'"),
        (("genesis", *records, "--holds", "north=5MHz"), "whole number"),
        (("genesis", *records, "--faults", 1), "takes 4 operators"),
        (("genesis", *records, "--regions", 0), "regions"),
        (("genesis", *records, "--out", "north.json"), "never overwritten"),
        (("join", "north", "north.json"), "not a genesis file"),
    ]:
        assert cause in bcpfs.refusal(*arguments)
    assert not Path("new").exists()
    bcpfs("genesis", *records)
    assert "$.api.listen" in bcpfs.refusal("join", "north", "genesis.json", "--api-listen", "a b:1")
    bcpfs("join", "north", "genesis.json")
    assert "already holds a node" in bcpfs.refusal("join", "north", "genesis.json")
