"""The index changes how many blocks a statement reads, and nothing that it says."""

from datetime import UTC, datetime
from itertools import count
from types import SimpleNamespace

import pytest

from bcpfs import ApiError, Delivery, Rules, UserCsi
from bcpfs_node.folder.config import Storage
from bcpfs_node.relay import relay, timekeeper
from bcpfs_node.statements.index import FILE_NAME
from bcpfs_node.statements.tables import SPAN_BLOCKS, span_of
from tests.waiting import until

pytestmark = pytest.mark.slow

START_S, STEP_S = 1_800_000_000, 600
EPOCHS = 5 * SPAN_BLOCKS + 3
RARE = {"user": "ue-2"}


def moment(epoch):
    return datetime.fromtimestamp(START_S + STEP_S * epoch, UTC)


async def aged(host, monkeypatch, **options):
    """An epoch and a block for each slot, ten minutes apart. One serves ue-2; one is misdated."""
    times_s = (START_S if n == 140 else START_S + STEP_S * n for n in count(1))
    monkeypatch.setattr(relay, "time", SimpleNamespace(time=times_s.__next__))
    # With no clock on the chain, the relay's counts, as at protocol version 1.
    monkeypatch.setattr(timekeeper.Timekeeper, "tick", lambda self: None)
    cluster = await host(operators=1, users=2, rules=Rules(epoch_slots=1), **options)
    client, chain = cluster.odu("op1"), cluster.nodes["op1"].global_chain
    for slot in range(1, EPOCHS + 1):
        csi = [UserCsi("ue-2" if slot == 70 else "ue-1", snr_db=0)]
        await client.report("r1", csi, slot=slot, delivered=[Delivery(slot - 1, 10)])
        await chain.wait_for(slot)
    await indexed(cluster)
    return cluster


async def indexed(cluster):
    node = cluster.nodes["op1"]
    await until(lambda: node.statements.covered.stop == span_of(EPOCHS + 1))


async def select(cluster, **wanted):
    return [line async for line in cluster.odu("op1").accounting.statement(**wanted)]


async def test_a_statement_reads_few_blocks_but_its_own_even_after_the_index_is_damaged(
    host, monkeypatch
):
    cluster = await aged(host, monkeypatch)
    lines, store = await select(cluster), cluster.nodes["op1"].global_chain.store
    assert [line.epoch for line in lines] == list(range(2, EPOCHS + 1))
    reads, outcome = [], store.outcome
    monkeypatch.setattr(store, "outcome", lambda height: reads.append(height) or outcome(height))
    for wanted, epochs, spans in [
        (RARE, [71], 0),
        ({**RARE, "operator": "op1", "region": "r1", "from_height": 71}, [71], 0),
        ({**RARE, "from_height": 72}, [], 0),
        ({"user": "nobody"}, [], 0),
        ({"from_epoch": 96, "to_epoch": 97}, [96, 97], 2),
        ({"from_epoch": EPOCHS}, [EPOCHS], 0),
        ({"since": moment(40), "until": moment(42)}, [40, 41], 2),
        ({"until": moment(3)}, [2, 140], 2),
    ]:
        reads.clear()
        assert await select(cluster, **wanted) == [lines[epoch - 2] for epoch in epochs]
        assert len(reads) <= 10 + spans * SPAN_BLOCKS, wanted

    (store.path.parent / FILE_NAME).write_bytes(b"not a database" * 1000)
    with pytest.raises(ApiError, match="ask again"):
        await select(cluster, **RARE)
    assert await select(cluster) == lines
    await indexed(cluster)
    await cluster.halt("op1")
    await cluster.run("op1")
    await indexed(cluster)
    assert await select(cluster, **RARE) == [lines[69]]


async def test_a_pruned_chain_gives_the_periods_that_it_holds_and_refuses_the_others(
    host, monkeypatch
):
    storage = Storage(snapshot_blocks=10, keep_global_blocks=40)
    cluster = await aged(host, monkeypatch, storage=storage)
    await until(lambda: cluster.nodes["op1"].global_chain.store.first_height() > 1)
    for wanted in ({"from_epoch": EPOCHS - 1}, {"since": moment(EPOCHS - 1)}):
        assert [line.epoch for line in await select(cluster, **wanted)] == [EPOCHS - 1, EPOCHS]
    for wanted in ({}, RARE, {"from_epoch": 1}, {"since": moment(0)}, {"from_height": 1}):
        with pytest.raises(ApiError, match=r"no longer holds block \d+ of global.*--archive"):
            await select(cluster, **wanted)
