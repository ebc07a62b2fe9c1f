"""The balance of regions, the link to a worker, and a peer's directory."""

import asyncio
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcpfs_contracts.common.events import RefusedError
from bcpfs_ledger.encoding import encode_in_order
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.folder.config import Workers, read_config
from bcpfs_node.links.directory import Directory
from bcpfs_node.links.listening import listen, port_of
from bcpfs_node.links.procedures import procedure
from bcpfs_node.links.wire import Wire
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.workers.balancing import assign
from bcpfs_node.workers.link import WorkerLink
from tests.node.serving import serve
from tests.waiting import until


@given(st.integers(1, 6), st.lists(st.integers(0, 8), max_size=30))
def test_regions_are_spread_evenly_and_none_moves_without_need(count, holders):
    held = {f"r{n}": holder for n, holder in enumerate(holders)}
    plan = assign(list(held), Workers(count=count), held, {})
    before, after = Counter(held.values()), Counter(plan.values())
    loads = [after[worker] for worker in range(1, count + 1)]
    assert sum(loads) == len(held) and max(loads) - min(loads) <= 1
    stayed = sum(plan[region] == held[region] for region in held)
    assert stayed == sum(min(before[worker], after[worker]) for worker in after)
    assert assign(list(held), Workers(count=count), plan, {}) == plan


def test_a_region_goes_where_it_is_told_and_a_later_one_to_the_idlest():
    settings = Workers(count=3, regions={"r1": 3, "r2": 3})
    plan = assign(["r1", "r2", "r3"], settings, {"r1": 1}, {})
    assert plan == {"r1": 3, "r2": 3, "r3": 1}
    assert assign(["east"], settings, {}, plan) == {"east": 2}


def test_a_region_cannot_be_given_to_a_worker_that_there_is_not(tmp_path):
    (file := tmp_path / "node.toml").write_text('name = "a"\n[workers]\nregions = {r1 = 2}\n')
    with pytest.raises(InputError, match="r1 is given to worker 2, but count is 0"):
        read_config(file)


@procedure
async def double(heard: list, amount: int) -> int:
    heard.append(amount)
    if amount < 0:
        raise RefusedError("stale", "too late")
    await asyncio.sleep(0 if amount else 3600)
    return 2 * amount


@procedure
async def swallow(heard: list, data: bytes) -> None:
    heard.append(len(data))


@pytest.fixture
async def linked():
    """The worker's end, the main process's, and what that has been asked."""
    key, wires, heard = SigningKey.generate(), asyncio.Queue(), []
    server = await listen("it", "127.0.0.1:0", lambda: Wire(wires.put_nowait))
    dialling = asyncio.create_task(WorkerLink.dial(f"127.0.0.1:{port_of(server)}", key))
    main = await WorkerLink.accept(await wires.get(), key)
    worker = await dialling
    main.serve(heard)
    worker.serve()
    yield worker, main, heard
    server.close()
    worker.close()
    await main.closed


async def test_a_call_gets_its_result_its_refusal_or_word_that_the_link_has_closed(linked):
    worker, main, heard = linked
    assert await worker.ask(double, 10**30) == 2 * 10**30
    with pytest.raises(RefusedError, match="too late") as refusal:
        await worker.ask(double, -1)
    assert refusal.value.cause == "stale"
    waiting = asyncio.create_task(worker.ask(double, 0))
    await until(lambda: 0 in heard)
    main.close()
    with pytest.raises(UnavailableError, match="is down"):
        await waiting


async def test_silence_closes_the_link_but_not_while_a_long_call_is_under_way(linked, monkeypatch):
    worker, main, _ = linked
    monkeypatch.setattr("bcpfs_node.workers.link._PING_S", 0.005)
    monkeypatch.setattr("bcpfs_node.workers.link._BUSY_PATIENCE", 10**6)
    worker._send = lambda message: None
    with main.patiently(), worker.patiently():
        await until(lambda: main._missed > 20)
        assert not main.closed.done()
    await main.closed


async def test_the_link_closes_sooner_than_skip_a_frame(linked):
    worker, main, heard = linked
    for extra in range(30):
        worker.tell(swallow, bytes((1 << 20) + extra))
    await main.closed
    assert 0 < len(heard) < 30 and heard == [(1 << 20) + n for n in range(len(heard))]


async def test_a_bad_directory_is_an_offence_and_a_good_one_shuts_out_other_processes(host):
    cluster = await host()
    node, peer = cluster.nodes["op1"], cluster.nodes["op2"]
    peer.mesh.greet(encode_in_order(Directory({"r1": 1}, {1: "127.0.0.1:0"})))
    await until(lambda: node.mesh.offences["op2"])
    assert node.chains["r1"].mesh.is_up("op2")

    heard, receive = [], node.chains["r1"].receive
    node.chains["r1"].receive = lambda *frame: (heard.append(frame[0]), receive(*frame))
    peer.regions.announce = lambda: None
    peer.mesh.greet(encode_in_order(Directory({"r1": 1}, {})))
    await until(lambda: not node.chains["r1"].mesh.is_up("op2"))
    heard.clear()
    await serve(cluster, 2, operators=["op1", "op3", "op4"])
    assert set(heard) == {"op3", "op4"} and node.mesh.is_up("op2")
