"""What an earlier release stored opens whole. The samples are never made again."""

import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from bcpfs import Cluster, UserCsi, run_audit, settle
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_contracts.origins import machine_of, origin
from bcpfs_node.credentials import read_genesis
from bcpfs_node.storage.recovery import latest_tip
from bcpfs_node.storage.store import Store
from tests.formats import make_protocol_sample


@pytest.mark.parametrize("sample", ["format-1.tar.gz"])
async def test_a_stored_folder_passes_its_audit_and_its_chains_go_on(sample, tmp_path):
    with tarfile.open(Path(__file__).with_name(sample)) as archive:
        archive.extractall(tmp_path, filter="data")
    folder = tmp_path / "op1"
    (folder / "tokens").mkdir(mode=0o700)
    (folder / "tokens/admin").touch(mode=0o600)
    (folder / "tokens/admin").write_text("a-token-for-this-test\n")
    audit = run_audit([folder])
    assert audit.ok and {chain.first_height for chain in audit.chains} == {1}

    cluster = Cluster(folder)
    stored = cluster.node("op1").config_file
    text = stored.read_text()
    for address in (cluster.node("op1").config().api, cluster.node("op1").config().peers):
        text = text.replace(address.listen, f"127.0.0.1:{cluster.ports.take()}")
    stored.write_text(text)
    async with cluster, cluster.client() as client:
        grant = await client.report("r1", [UserCsi("alice", snr_db=0)])
        books = await settle(cluster)
    assert (grant.slot, grant.user, grant.user_id) == (13, "alice", 3)
    assert (books.anchored_slots, books.charged) == (13, 12 * 10 * 50)


def assert_replays(sample, tmp_path, protocol):
    with tarfile.open(sample) as archive:
        archive.extractall(tmp_path / "stored", filter="data")
    folders = sorted((tmp_path / "stored").iterdir())
    assert len(folders) >= 2
    for folder in folders:
        audit = run_audit([folder])
        assert audit.ok and {chain.first_height for chain in audit.chains} == {1}, folder.name
        assert max(chain.height for chain in audit.chains) > 30
        genesis = read_genesis(folder / "genesis.json")
        with closing(Store(folder / "data", "r1", genesis.chain_id("r1"), read_only=True)) as store:
            state = latest_tip(store, origin(genesis, "r1"), machine_of("r1")).state
        assert (state.protocol, state.adopted_at > 30) == (protocol, "upgraded" in folder.name)


SAMPLES = {"format-1-rules.tar.gz": 1} | {
    path.name: int(path.name.split(".")[0].removeprefix("protocol-"))
    for path in Path(__file__).parent.glob("protocol-*.tar.gz")
}


@pytest.mark.parametrize("sample", SAMPLES)
def test_chains_stored_under_each_versions_rules_replay(sample, tmp_path):
    assert_replays(Path(__file__).with_name(sample), tmp_path, SAMPLES[sample])


@pytest.mark.soak
@pytest.mark.timeout(900)
def test_a_sample_of_the_newest_version_can_be_made(tmp_path):
    make_protocol_sample.make(tmp_path / "sample.tar.gz")
    assert_replays(tmp_path / "sample.tar.gz", tmp_path, NEWEST)
