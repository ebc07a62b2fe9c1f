"""What steering costs one node: processor, memory and disk, for 4 × 57 cells and 10,000 users.

Usage: python benchmarks/steering_node.py [--seconds 60] [--cells 57] [--users 10000]

Four node processes run in real time. The controllers' traffic is made up, and heavier than any
city's: every user has data in every slot, three in four of them as guests, and cells have ids of
36 bits. It fails past a tenth of a core, 300 MB or 5 GB a day.
"""

import argparse
import asyncio
import json
import sys
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path
from time import monotonic

import numpy as np
import psutil

from bcpfs import Blueprint, Cells, Cluster, Controller, Rules
from bcpfs.audit import audit

RULES = Rules(mode="steering", fairness="operators", slot_ms=250, deadline_ms=125)
SLOT_S, BUSY, RATE_BPS = 0.25, 0.5, 4e7
LIMITS = {"core_fraction": 0.1, "memory_mb": 300, "gb_per_day": 5}


async def play(controllers: list[Controller], cells: int, users: int, slots: int) -> None:
    names, random = [one.operator for one in controllers], np.random.default_rng(1)
    ids = (1 << 35) + 4096 * np.arange(cells)
    city = Cells(np.repeat(names, cells).tolist(), np.tile(ids, len(names)))
    airtime_s, started_s = BUSY * SLOT_S * cells / users, monotonic()
    used = [np.full(users, one) for one in (airtime_s * RATE_BPS, SLOT_S, RATE_BPS)]
    for slot in range(1, slots + 1):
        for place, home in enumerate(controllers):
            columns = random.integers(len(city.ids), size=users)
            home.core.note_received(city, columns, *used, place * users + 1 + np.arange(users))
            for host, guests in zip(controllers, np.bincount(columns // cells), strict=False):
                host.hosted(home.operator, guests * airtime_s, guests * airtime_s * RATE_BPS)
        for one in controllers:
            one.end_slot(dict(zip(ids.tolist(), random.exponential(2, cells), strict=True)))
        await asyncio.sleep(started_s + slot * SLOT_S - monotonic())


async def stopped_size_bytes(cluster: Cluster) -> int:
    """Of a node's databases, which have no write-ahead log while it is down."""
    await cluster.stop()
    return sum(path.stat().st_size for path in cluster.node("op1").data.glob("*.sqlite*"))


async def measure(folder: Path, seconds: float, cells: int, users: int) -> dict[str, float]:
    blueprint = Blueprint(users=users // 4, bandwidth_hz=20_000_000, rules=RULES)
    cluster, slots = Cluster.create(folder, blueprint), round(seconds / SLOT_S)
    async with cluster:
        empty_bytes = await stopped_size_bytes(cluster)
    async with cluster, AsyncExitStack() as stack:
        clients = [await stack.enter_async_context(cluster.client(k)) for k in cluster.names]
        # With no patience, closing does not bill all the users at once, which no other slot does.
        controllers = [Controller(client, "r1", patience_s=0) for client in clients]
        for one in controllers:
            await stack.enter_async_context(one)
        nodes = [psutil.Process(child.pid) for child in cluster.children.values()]
        before_s = [sum(node.cpu_times()[:2]) for node in nodes]
        await play(controllers, cells, users // 4, slots)
        books = await clients[0].accounting.settle("r1")
        used_s = max(sum(n.cpu_times()[:2]) - s for n, s in zip(nodes, before_s, strict=True))
        memory_bytes = max(node.memory_info().rss for node in nodes)
        grown_bytes = await stopped_size_bytes(cluster) - empty_bytes
    return {
        "core_fraction": round(used_s / seconds, 3),
        "memory_mb": round(memory_bytes / 1e6),
        "gb_per_day": round(grown_bytes * 86_400 / seconds / 1e9, 2),
        "certified_fraction": round(sum(one.certified for one in controllers) / 4 / slots, 3),
        "earned": books.earned,
        "audit_ok": audit([cluster.node("op1").path]).ok,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--cells", type=int, default=57, help="of each operator")
    parser.add_argument("--users", type=int, default=10_000, help="in all")
    with tempfile.TemporaryDirectory() as scratch:
        figures = asyncio.run(measure(Path(scratch, "cluster"), **vars(parser.parse_args())))
    print(json.dumps(figures))
    sys.exit(not figures["audit_ok"] or any(figures[key] > most for key, most in LIMITS.items()))
