import asyncio
import os
from time import monotonic

import pytest

from bcpfs.chaos.faults.network import FaultyNetwork, Impairment
from bcpfs.cluster import Blueprint, Cluster
from bcpfs_ledger.errors import InputError
from bcpfs_node.folder.config import split_address


@pytest.fixture
async def wire(tmp_path):
    """A connection from op1 to a stand-in for op2: the network, and its two ends."""
    cluster = Cluster.create(tmp_path, Blueprint(operators=2))
    accepted = asyncio.Queue()
    host, port = split_address(cluster.node("op2").config().peers.listen)
    server = await asyncio.start_server(lambda *ends: accepted.put_nowait(ends), host, port)
    async with FaultyNetwork(cluster) as network:
        detour = cluster.node("op1").config().peers.addresses["op2"]
        _, writer = await asyncio.open_connection(*split_address(detour))
        reader, far_writer = await accepted.get()
        yield network, writer, reader
        writer.close()
        far_writer.close()
    server.close()
    cluster.ports.release()
    assert cluster.node("op1").config().peers.addresses == {}


async def test_bytes_are_never_early_and_keep_their_order_under_jitter_and_loss(wire):
    network, writer, reader = wire
    await network.shape({("op1", "op2"): Impairment(delay_ms=40, jitter_ms=20, loss=0.02)})
    data, sent_s = os.urandom(6 << 20), monotonic()
    writer.write(data)
    first = await reader.readexactly(1)
    assert monotonic() - sent_s >= 0.02
    assert first + await reader.readexactly(len(data) - 1) == data


async def test_a_cut_holds_one_direction_until_it_ends(wire):
    network, writer, reader = wire
    await network.shape({("op2", "op1"): Impairment(is_cut=True)})
    writer.write(b"a")
    assert await reader.read(1) == b"a"
    await network.shape({("op1", "op2"): Impairment(is_cut=True)})
    writer.write(b"b")
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(reader.read(1), 0.2)
    await network.shape({})
    assert await reader.read(1) == b"b"
    writer.close()
    assert await reader.read() == b""


@pytest.mark.parametrize("fields", [{"delay_ms": -1}, {"loss": 1}, {"jitter_ms": float("nan")}])
def test_an_impossible_link_is_refused(fields):
    with pytest.raises(InputError, match=next(iter(fields))):
        Impairment(**fields)
