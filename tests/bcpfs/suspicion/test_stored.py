"""The screen, on what a real cluster has left on disk."""

import asyncio
import shutil
import sqlite3
from contextlib import closing

import pytest

from bcpfs import Blueprint, Cluster, Rules
from bcpfs.audit import audit
from bcpfs_node.api.server import ApiServer
from bcpfs_node.folder.config import Storage
from bcpfs_node.operator import Node
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.scenario.settings import Scenario

pytestmark = pytest.mark.slow

SLOTS = 80


async def record(folder):
    """On the ledger, op2 puts its rivals' users 10 dB below what the others say of them."""
    blueprint = Blueprint(
        operators=3, users=6, rules=Rules(deadline_ms=10_000), storage=Storage(snapshot_blocks=30)
    )
    cluster = Cluster.create(folder, blueprint)
    nodes = [Node(cluster.node(name)) for name in cluster.names]
    parts = [*nodes, *map(ApiServer, nodes)]
    try:
        for part in parts:
            await part.start()
        await cluster.wait_ready()
        means = [[0.1] * 18, [0.01] * 6 + [0.1] * 6 + [0.01] * 6, [0.1] * 18]
        scenario = Scenario(mean_snr=means, slots=SLOTS, lockstep=True)
        await Emulator(cluster.genesis, [*map(cluster.endpoint, cluster.names)], scenario).run()
        await cluster.wait_level()
    finally:
        for part in parts:
            await part.stop()
        cluster.ports.release()


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("screened") / "cluster"
    asyncio.run(record(folder))
    return folder


def test_every_node_comes_to_the_same_suspicion_and_nobody_is_blamed(recorded):
    first, *others = (audit([recorded / name]) for name in ("op1", "op2", "op3"))
    (found,) = first.screenings
    assert (found.region, found.slots, found.suspects) == ("r1", SLOTS, ["op2"])
    assert (first.ok, first.blamed) == (True, [])
    assert [other.screenings for other in others] == [[found]] * 2


def test_a_pruned_history_is_screened_from_its_oldest_snapshot(recorded, tmp_path):
    folder = shutil.copytree(recorded / "op1", tmp_path / "op1")
    with closing(sqlite3.connect(folder / "data/r1.sqlite")) as database:
        database.executescript(
            "DELETE FROM blocks WHERE height < 9; DELETE FROM results WHERE height < 9"
        )
    (found,) = audit([folder]).screenings
    assert 32 <= found.slots < SLOTS
    assert found.suspects == ["op2"]
