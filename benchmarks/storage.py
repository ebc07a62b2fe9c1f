"""A soak: with retention, disk and memory stay flat. And what a day takes without it.

Usage: python benchmarks/storage.py [paper] [instant] [--slots 100000]

Four nodes serve 40 users in lockstep. op1 prunes, op2 prunes into an archive, and op3 and op4 keep
everything. It fails if a pruning node's disk or memory is, in the last third of the run, over a
tenth above its peak in the third before. At the end a fifth operator joins from a snapshot.
"""

import argparse
import asyncio
import json
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from time import monotonic

import psutil
from msgspec.structs import replace

from bcpfs import Blueprint, Cluster, Rules
from bcpfs.audit import audit
from bcpfs.cluster.founding import LOCKSTEP_DEADLINE_MS
from bcpfs.deploy import ceremony, snapshots
from bcpfs_contracts.global_chain.calls import AdmitOperator
from bcpfs_node.folder.config import Storage
from bcpfs_node.process.children import Child
from bcpfs_node.schema.core import Status

SLOTS_PER_DAY = 86_400 * 20
PRUNING = ("op1", "op2")


def size_bytes(folder: Path, pattern: str = "**/*") -> int:
    total = 0
    for path in folder.glob(pattern):
        with suppress(FileNotFoundError):
            total += path.stat().st_size * path.is_file()
    return total


async def soak(folder: Path, mode: str, slots: int) -> dict[str, object]:
    rules = Rules(mode=mode, deadline_ms=LOCKSTEP_DEADLINE_MS)
    cluster = Cluster.create(folder, Blueprint(users=10, rules=rules))
    kept = Storage(
        snapshot_blocks=max(min(slots // 1000, 250), 2),
        keep_blocks=slots // 20,
        keep_global_blocks=max(slots // 2000, 1),
    )
    for name, storage in zip(PRUNING, (kept, replace(kept, archive="archive")), strict=True):
        node = cluster.node(name)
        node.write_config(replace(node.config(), storage=storage))
    peaks = {f"{name}_{what}_mb": [0.0] * 3 for name in PRUNING for what in ("disk", "memory")}
    async with cluster:
        radio = Child(["radio", str(folder), "--lockstep", f"--slots={slots}", "--json"])
        try:
            while radio.is_running:
                await asyncio.sleep(1)
                if status := (await cluster.statuses(["op3"]))["op3"]:
                    third = min(3 * (status.chain("r1").slots or 0) // slots, 2)
                    for key, now in _footprints(cluster).items():
                        peaks[key][third] = max(peaks[key][third], round(now / 1e6, 1))
        finally:
            await radio.stop()
        if radio.process.returncode:
            raise SystemExit(f"the radio ended with status {radio.process.returncode}")
        statuses = await cluster.wait_level()
        join_s = await _join(cluster)
    whole, pruned = cluster.node("op3").data, cluster.node("op2").path
    per_day = SLOTS_PER_DAY / slots / 1e9
    return {
        "mode": mode,
        "slots": slots,
        "flat": all(late <= 1.1 * middle for _, middle, late in peaks.values()),
        "peak_by_third": peaks,
        "first_global_height": statuses["op1"].chain("global").first_height,
        "region_gb_per_day": round(size_bytes(whole, "r1.sqlite") * per_day, 2),
        "global_gb_per_day": round(size_bytes(whole, "global.sqlite") * per_day, 2),
        "join_s": round(join_s, 1),
        "audit_ok": audit([pruned, pruned / "archive"]).ok,
    }


async def _join(cluster: Cluster) -> float:
    """From saving a snapshot until the newcomer, admitted meanwhile, signs on every chain."""
    started_s, folder, file = monotonic(), cluster.folder / "op5", cluster.folder / "snapshot"
    snapshots.save(cluster.node("op3"), file)
    address, api = (f"127.0.0.1:{cluster.ports.take()}" for _ in range(2))
    motion = AdmitOperator(ceremony.make_key(folder, "op5", address), {"r1": 10**6})
    ceremony.join(folder, cluster.genesis, api_listen=api)
    snapshots.load(cluster.node("op5"), snapshots.read(file, cluster.genesis)[0])
    cluster.start("op5")
    for name in ("op1", "op2", "op3"):
        async with cluster.client(name) as client:
            await client.governance.propose(motion)

    def is_seated(statuses: list[Status]) -> bool:
        chains = statuses[0].chains
        return len(chains) == 2 and all(c.signing and "op5" in c.validators for c in chains)

    await cluster.wait_until("seated", is_seated, ["op5"])
    return monotonic() - started_s


def _footprints(cluster: Cluster) -> dict[str, int]:
    found = {}
    for name in PRUNING:
        found[f"{name}_disk_mb"] = size_bytes(cluster.node(name).data)
        found[f"{name}_memory_mb"] = psutil.Process(cluster.children[name].pid).memory_info().rss
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("modes", nargs="*", default=["paper", "instant"])
    parser.add_argument("--slots", type=int, default=100_000)
    arguments, failed = parser.parse_args(), False
    for mode in arguments.modes:
        with tempfile.TemporaryDirectory() as scratch:
            figures = asyncio.run(soak(Path(scratch, "cluster"), mode, arguments.slots))
        print(json.dumps(figures), flush=True)
        failed |= not (figures["flat"] and figures["audit_ok"])
    sys.exit(failed)
