"""Networks that ran release 0.1.0 on a msgspec below 0.21, and so hashed their default rules."""

import shutil
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
from msgspec.structs import replace

from bcpfs import run_audit, settle
from bcpfs.cluster.hosted import Hosted
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_contracts.origins import origin
from bcpfs_ledger.machine import as_certified, execute
from bcpfs_node.credentials import read_genesis
from bcpfs_node.storage.recovery import latest_tip
from bcpfs_node.storage.store import Store
from tests.contracts.layers import Layers
from tests.formats.make_spelled_sample import NETWORKS, SLOTS
from tests.formats.test_halted_folders import make_runnable
from tests.node.serving import serve
from tests.waiting import until


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(Path(__file__).with_name("spelled.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def open_region(folder):
    genesis = read_genesis(folder / "genesis.json")
    (path,) = folder.rglob("r1.sqlite")
    store = Store(path.parent, "r1", genesis.chain_id("r1"), read_only=True)
    return closing(store), origin(genesis, "r1")


@pytest.mark.parametrize("network", NETWORKS)
def test_they_open_whole_from_a_snapshot_or_from_their_first_block(network, stored, caplog):
    folder = stored / network / "op1"
    audit = run_audit([folder])
    assert audit.ok and all(chain.replayed == chain.height > 0 for chain in audit.chains)
    opened, first = open_region(folder)
    with opened as store:
        from_snapshot = latest_tip(store, first, EDGE_MACHINE)
        assert store.snapshots.heights() and not caplog.records
        for height in store.snapshots.heights():
            store.snapshots.path(height).unlink()
        for tip in (from_snapshot, latest_tip(store, first, EDGE_MACHINE)):
            assert tip.height == store.last_height() and tip.state.config.rules.mode == "paper"
            assert tip.state.hash == tip.certificate.result.state_hash


def test_a_certificate_may_differ_in_the_spelling_alone(stored):
    opened, first = open_region(stored / "default/op1")
    with opened as store:
        ours = execute(EDGE_MACHINE, first.state, store.block(1))
        certified = store.outcome(1).certificate.result
    assert ours.result != certified == as_certified(EDGE_MACHINE, ours, certified).result
    for field in ("state_hash", "events_root", "next_validators"):
        assert as_certified(EDGE_MACHINE, ours, replace(certified, **{field: bytes(32)})) is None


def test_version_2_has_one_spelling():
    state = Layers().tip("r1").state
    assert EDGE_MACHINE.respelled(state).hash == state.hash


async def test_they_go_on_take_back_a_node_that_lost_its_data_and_adopt_version_2(stored):
    cluster = Hosted(stored / "default")
    make_runnable(cluster)
    shutil.rmtree(cluster.node("op4").data)

    def configs():
        return [node.chains["r1"].state.config for node in cluster.nodes.values()]

    try:
        await cluster.run("op1", "op2", "op3")
        await cluster.wait_ready(list(cluster.nodes))
        await cluster.odu("op1").accounting.set_price(11)
        await until(lambda: all(one.offers["op1"].price == 11 for one in configs()))
        assert {(one.protocol, one.rules.mode) for one in configs()} == {(1, "paper")}

        await cluster.run("op4")
        await until(lambda: all(one.protocol == 2 for one in configs()))
        assert {one.rules for one in configs()} == {cluster.genesis.rules}
        await cluster.wait_ready()
        await serve(cluster, 2)
        assert (await settle(cluster)).anchored_slots == SLOTS + 2
        for node in cluster.nodes.values():
            assert not any(chain.evidence for chain in node.chains.values())
    finally:
        await cluster.close()
    assert run_audit([cluster.node(name).path for name in cluster.names]).ok
