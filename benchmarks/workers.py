"""The processor time of one region's slot, against the number of regions.

Usage: python -m benchmarks.workers [REGIONS]...      a minute each; 1 2 4 8 16 32 by default
       python -m benchmarks.workers --global [REGIONS]...      one epoch on the global chain

Slots and heartbeats are ten times as long as usual, so that two cores carry four operators.
"""

import argparse
import asyncio
import tempfile
from dataclasses import replace
from pathlib import Path
from time import monotonic, process_time
from unittest.mock import patch

import psutil
from msgspec import structs

from bcpfs import Blueprint, Cluster
from bcpfs.bench.meter import machine
from bcpfs.cluster import founding
from bcpfs.cluster.hosted import Hosted
from bcpfs.demo.run import blueprint_of
from bcpfs_contracts.common.genesis import MAX_REGIONS
from bcpfs_node.folder.config import Consensus, Workers
from bcpfs_node.process import eventloop
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world
from benchmarks.epochs import anchor

OPERATORS, USERS = 4, 40
SLOT_MS, SLOTS = 500, 100
"""One whole epoch."""
REGIONS_PER_WORKER = 4
IDLE_S = 5
EPOCHS = 100


def cpu_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


async def slots(folder: Path, regions: int) -> None:
    scenario = Scenario(regions=regions, slot_ms=SLOT_MS, slots=SLOTS)
    workers = -(-regions // REGIONS_PER_WORKER)
    slowed = Consensus(heartbeat_ms=1000, election_ms=4000)
    blueprint = replace(blueprint_of(build_world(scenario), workers), consensus=slowed)
    async with Cluster.create(folder, blueprint) as cluster:
        endpoints = [cluster.endpoint(name) for name in cluster.names]
        mains = [psutil.Process(child.pid) for child in cluster.children.values()]
        groups = ([child for main in mains for child in main.children()], mains)

        async def run(count: int) -> float:
            short = structs.replace(scenario, slots=count)
            result = await Emulator(cluster.genesis, endpoints, short, stagger_regions=True).run()
            return result.on_time_fraction or 0

        await run(4)
        before = list(map(cpu_s, groups))
        on_time = await run(SLOTS)
        after, since_s = list(map(cpu_s, groups)), monotonic()
        await asyncio.sleep(IDLE_S)
        idle_slots = 1000 * (monotonic() - since_s) / SLOT_MS
        row = [str(regions), str(workers)]
        for group, first_s, last_s in zip(groups, before, after, strict=True):
            each_ms = 1000 / OPERATORS / regions
            row.append(f"{each_ms * (last_s - first_s) / SLOTS:.2f}")
            row.append(f"{each_ms * (cpu_s(group) - last_s) / idle_slots:.2f}")
        memory_mb = max(process.memory_info().rss for process in groups[0]) / 1e6
        print("|", " | ".join([*row, f"{memory_mb:.0f}", f"{on_time:.1%}"]), "|", flush=True)


async def epochs(folder: Path, regions: int) -> None:
    """Main processes alone, all on this loop. r1's epochs are made up, and truly certified."""
    with patch.object(founding, "_MAX_REGIONS", MAX_REGIONS):
        blueprint = Blueprint(regions=regions, users=USERS // OPERATORS)
    cluster = Hosted.create(folder, blueprint)
    for node in map(cluster.node, cluster.names):
        absent = Workers(count=1, listen=f"127.0.0.1:{cluster.ports.take()}")
        node.write_config(structs.replace(node.config(), workers=absent))
    await cluster.run(*cluster.names)
    await cluster.wait_until("led", lambda all: all[0].chain("global").leader is not None)
    keys = {name: cluster.node(name).keys()[0] for name in cluster.names}
    users = cluster.genesis.regions[0].users
    served = [(name, user.name, user.home) for user in users for name in cluster.names]
    calls = [anchor(cluster.genesis, keys, epoch, served) for epoch in range(1, EPOCHS + 1)]
    row = [str(regions)]
    for batch, some in ((1, calls[: EPOCHS // 2]), (10, calls[EPOCHS // 2 :])):
        started_s = process_time()
        for first in range(0, len(some), batch):
            await cluster.nodes["op1"].global_chain.call(*some[first : first + batch])
        await cluster.wait_level()
        row.append(f"{1000 * (process_time() - started_s) / OPERATORS / len(some):.1f}")
    print("|", " | ".join(row), "|", flush=True)
    await cluster.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--global", dest="is_global", action="store_true")
    parser.add_argument("regions", type=int, nargs="*")
    asked = parser.parse_args()
    print(f"{machine()}. Milliseconds of processor time, for one operator.")
    if asked.is_global:
        print("| Regions | An epoch, alone in its block | An epoch, ten to a block |")
    else:
        print("| Regions | Workers | Worker | idle | Main | idle | A worker's MB | On time |")
    for regions in asked.regions or ((1, 32, 1000) if asked.is_global else (1, 2, 4, 8, 16, 32)):
        with tempfile.TemporaryDirectory(prefix="bcpfs-") as folder:
            measure = epochs if asked.is_global else slots
            eventloop.run_interruptibly(measure(Path(folder) / "cluster", regions))


if __name__ == "__main__":
    main()
