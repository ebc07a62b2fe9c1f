"""Faults that other Raft systems shipped, tried on whole nodes with real sockets and files."""

import asyncio
import json
import os
import resource
import socket
import sys
import threading
import time
from contextlib import closing, contextmanager
from subprocess import PIPE

import pytest
from msgspec.structs import replace

from bcpfs import Delivery, Rules, UserCsi
from bcpfs.cluster.settling import settle
from bcpfs_consensus.messages import Ack, Endorse
from bcpfs_contracts.common.events import Rejected
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.encoding import decode
from bcpfs_ledger.errors import InputError
from bcpfs_node.folder.config import Consensus, Storage
from bcpfs_node.production.packets import Packet
from bcpfs_node.storage.snapshot_files import SnapshotFiles
from bcpfs_node.storage.store import Store
from tests.node.history import REGION, report
from tests.waiting import until

STEADY = Consensus(heartbeat_ms=100, election_ms=2000)
"""So that no election comes of a busy test machine."""


def chain_of(cluster, name):
    return cluster.nodes[name].chains[REGION]


def leader_of(cluster):
    return next(name for name in cluster.nodes if chain_of(cluster, name).replica.leader == name)


def terms_of(cluster):
    return {chain_of(cluster, name).replica.term for name in cluster.nodes}


async def run_slots(cluster, count=1):
    for _ in range(count):
        slot = max(node.services[REGION].next_slot() for node in cluster.nodes.values())
        services = [node.services[REGION] for node in cluster.nodes.values()]
        await asyncio.gather(*(service.submit(report(slot, 2)) for service in services))


def reader(cluster, name):
    """Sees only what is committed, as a node restarted at this instant would."""
    chain_id = cluster.genesis.chain_id(REGION)
    return closing(Store(cluster.node(name).data, REGION, chain_id, read_only=True))


@contextmanager
def full_disk():
    """The kernel refuses every write to a file by this process."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


async def test_nothing_is_acknowledged_or_signed_before_it_is_committed_to_disk(host):
    cluster = await host(operators=3, consensus=STEADY)
    name = next(name for name in cluster.nodes if name != leader_of(cluster))
    mesh, send, checked = cluster.nodes[name].mesh, cluster.nodes[name].mesh.send, []

    def check_and_send(peer, frame):
        packet = decode(frame, Packet) if frame else None
        if packet and packet.chain == REGION:
            with reader(cluster, name) as store:
                if isinstance(ack := packet.message, Ack):
                    block = store.block(ack.height)
                    checked.append((Ack, block is not None and block.hash == ack.block_hash))
                elif isinstance(packet.message, Endorse):
                    result = packet.message.signed.result
                    block = store.block(result.height)
                    is_stored = block is not None and block.hash == result.block_hash
                    # A term's first result is itself a promise. Later ones follow from the block.
                    is_stored &= result.height > 1 or store.promises().signed == result
                    checked.append((Endorse, is_stored))
        send(peer, frame)

    mesh.send = check_and_send
    await run_slots(cluster, 3)
    assert set(checked) == {(Ack, True), (Endorse, True)}
    full = 2
    assert chain_of(cluster, name).store._db.execute("PRAGMA synchronous").fetchone() == (full,)


async def test_a_full_restart_keeps_terms_votes_and_a_block_that_is_nonsense(host):
    cluster = await host(operators=3, consensus=STEADY)
    chain = chain_of(cluster, leader := leader_of(cluster))
    core = chain.replica.core
    nonsense = Transaction.signed(core.chain_id, leader, core.key, b"\xc1 not a body")
    seen = []
    chain.observers.append(seen.append)
    chain.replica.propose([nonsense], cluster.nodes[leader].clock.now_ms())
    chain.wake()
    await until(lambda: all(chain_of(cluster, name).height == 1 for name in cluster.nodes))
    assert [type(event) for event in seen[0].execution.events] == [Rejected]

    promised = {name: chain_of(cluster, name).replica.core.promises for name in cluster.names}
    assert sum(promises.vote == leader for promises in promised.values()) >= 2
    for name in cluster.names:
        await cluster.halt(name)
    for name, before in promised.items():
        with reader(cluster, name) as store:
            after = store.promises()
        assert after.signed == before.signed
        assert (after.term_proof, after.vote) == (before.term_proof, before.vote) or (
            after.term_proof.ballot.term > before.term_proof.ballot.term
        )
    await cluster.run(*cluster.names)
    assert {chain_of(cluster, name).height for name in cluster.names} == {1}
    assert min(terms_of(cluster)) >= promised[leader].term_proof.ballot.term
    await cluster.wait_ready()
    await run_slots(cluster)


async def test_a_node_stands_still_on_a_full_disk_and_goes_on_when_there_is_room(host):
    cluster = await host(operators=1)
    chain = chain_of(cluster, "op1")
    await run_slots(cluster)
    with full_disk():
        slot = asyncio.create_task(run_slots(cluster))
        await until(lambda: chain.disk_error)
        status = await cluster.odu("op1").status()
    assert [bool(one.disk_error) for one in status.chains if one.name == REGION] == [True]
    assert not slot.done()
    await until(lambda: chain.disk_error is None)
    await slot

    await cluster.halt("op1")
    with full_disk(), pytest.raises(InputError, match=r"\.sqlite cannot be opened"):
        Store(cluster.node("op1").data, REGION, cluster.genesis.chain_id(REGION))
    await cluster.run("op1")
    assert chain_of(cluster, "op1").height == 2


async def test_slots_go_on_while_a_snapshot_waits_for_the_disk(host, monkeypatch):
    write, stuck, freed = SnapshotFiles.write, [], threading.Event()

    def write_slowly(files, snapshot):
        stuck.append(files)
        freed.wait(30)
        write(files, snapshot)

    monkeypatch.setattr(SnapshotFiles, "write", write_slowly)
    cluster = await host(operators=2, storage=Storage(snapshot_blocks=2), consensus=STEADY)
    terms = terms_of(cluster)
    try:
        await run_slots(cluster, 2)
        await until(lambda: len(stuck) == 2)
        await run_slots(cluster, 5)
        assert [files.heights() for files in stuck] == [[], []]
    finally:
        freed.set()
    # The snapshot that fell due meanwhile follows, although no block does.
    await until(lambda: all(files.heights() == [2, 7] for files in stuck))
    assert terms_of(cluster) == terms


async def test_a_wiped_node_rejoins_from_one_snapshot_under_the_same_leader(host):
    storage = Storage(snapshot_blocks=2, keep_blocks=1)
    cluster = await host(operators=3, storage=storage, consensus=STEADY)
    terms, wiped = terms_of(cluster), next(n for n in cluster.names if n != leader_of(cluster))

    async def all_have_pruned():
        chains = [chain_of(cluster, name) for name in cluster.nodes]
        for chain in chains:
            chain.maintenance.settled_height = 1000
        await run_slots(cluster)
        return all(chain.store.first_height() not in (None, 1) for chain in chains)

    await until(all_have_pruned)
    await cluster.halt(wiped)
    data = cluster.node(wiped).data
    data.rename(data.with_name("lost"))
    await cluster.run(wiped)
    chain, seen = chain_of(cluster, wiped), []
    chain.observers.append(seen.append)
    assert not chain.replica.is_signing
    await until(lambda: chain.replica.is_signing)
    await cluster.wait_ready()
    await run_slots(cluster, 3)
    assert seen.count(None) == 1
    assert terms_of(cluster) == terms


async def test_neither_overload_nor_a_jump_of_the_wall_clock_brings_an_election(host, monkeypatch):
    cluster = await host(operators=3, consensus=Consensus(heartbeat_ms=50, election_ms=400))
    terms, wall_time = terms_of(cluster), time.time
    for jump_s in (86_400, -86_400):
        monkeypatch.setattr(time, "time", lambda jump_s=jump_s: wall_time() + jump_s)
        time.sleep(0.7)  # noqa: ASYNC251  Every node stands still, for longer than any timeout.
        await run_slots(cluster)
    assert terms_of(cluster) == terms


async def test_a_peers_name_is_looked_up_anew_and_one_that_fails_is_tried_again(host, monkeypatch):
    cluster = await host(operators=2)
    resolve, ports, asked = socket.getaddrinfo, [], []

    def look_up(name, port, *options, **more):
        if name == "op2.invalid":
            asked.append(name)
            if not ports:
                raise socket.gaierror(socket.EAI_NONAME, "unknown name")
            name, port = "127.0.0.1", ports[-1]
        return resolve(name, port, *options, **more)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)

    async def restart(name, **settings):
        await cluster.halt(name)
        folder = cluster.node(name)
        config = folder.config()
        folder.write_config(replace(config, peers=replace(config.peers, **settings)))
        await cluster.run(name)

    await restart("op1", addresses={"op2": "op2.invalid:1"})
    await until(lambda: len(asked) >= 2)
    mesh = cluster.nodes["op1"].mesh
    for _ in range(2):
        ports.append(cluster.ports.take())
        await restart("op2", listen=f"127.0.0.1:{ports[-1]}")
        await until(lambda: mesh.is_up("op2") and cluster.nodes["op2"].mesh.is_up("op1"))
    await cluster.wait_ready()
    await run_slots(cluster)


async def test_a_process_with_another_hash_order_gets_the_same_results_on_both_chains(host):
    cluster = await host(operators=3, rules=Rules(deadline_ms=10_000, epoch_slots=3))
    for slot in range(1, 8):
        csi = [UserCsi(f"ue-{n}", snr_db=(n * slot) % 7 - 9) for n in range(1, 7)]
        reports = (cluster.odu(name).report(REGION, csi, slot=slot) for name in cluster.names)
        for name, grant in zip(cluster.names, await asyncio.gather(*reports), strict=True):
            await cluster.odu(name).confirm(REGION, [Delivery(grant.slot, grant.bits)])
    assert (await settle(cluster)).charged > 0
    # The nodes are still running. This process has a random order of its own.
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    command = (sys.executable, "-P", "-m", "bcpfs", "audit", str(cluster.folder), "--json")
    auditor = await asyncio.create_subprocess_exec(*command, stdout=PIPE, env=environment)
    audited = json.loads((await auditor.communicate())[0])
    assert (auditor.returncode, audited["ok"]) == (0, True)
    assert [one["replayed"] > 0 for one in audited["chains"]] == [True] * 6
