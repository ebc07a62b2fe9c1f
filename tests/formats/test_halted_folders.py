"""A region that one home count halted under release 0.1.0 goes on, with its history whole."""

import asyncio
import tarfile
from pathlib import Path

import pytest
from msgspec.structs import replace

from bcpfs import run_audit
from bcpfs.cluster.hosted import Hosted
from bcpfs_contracts.common.batches import body_of
from tests.formats.make_halted_sample import SLOTS, USERS, report
from tests.waiting import until


def make_runnable(cluster):
    """The samples hold no tokens, and their ports may be another's by now."""
    addresses = {name: f"127.0.0.1:{cluster.ports.take()}" for name in cluster.names}
    for name, address in addresses.items():
        folder = cluster.node(name)
        config = folder.config()
        api = replace(config.api, listen=f"127.0.0.1:{cluster.ports.take()}")
        peers = replace(config.peers, listen=address, addresses=addresses)
        folder.write_config(replace(config, api=api, peers=peers))
        folder.tokens.issue("admin")


@pytest.mark.parametrize("mode", ["paper", pytest.param("instant", marks=pytest.mark.slow)])
async def test_a_halted_region_takes_its_last_block_and_goes_on(mode, tmp_path):
    with tarfile.open(Path(__file__).with_name("halted.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    cluster = Hosted(tmp_path / mode)
    make_runnable(cluster)
    try:
        await cluster.run(*cluster.names)
        chains = [node.chains["r1"] for node in cluster.nodes.values()]
        halted_at = max(chain.height for chain in chains) + 1
        await until(lambda: min(chain.height for chain in chains) >= halted_at)
        await cluster.wait_ready()
        (transaction,) = chains[0].store.block(halted_at).transactions
        assert len(body_of(transaction).counts[0].received) == USERS
        assert chains[0].state.progress.last_slots["op4"] == SLOTS + 1

        await report(cluster.odu("op1"), mode, SLOTS + 2)
        await asyncio.gather(*(chain.wait_for(halted_at + 1) for chain in chains))
    finally:
        await cluster.close()
    audit = run_audit([tmp_path / mode / "op1"])
    assert audit.ok and {chain.first_height for chain in audit.chains if chain.height} == {1}
