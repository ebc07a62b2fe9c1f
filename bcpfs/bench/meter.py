"""Readings of a cluster's counters. A run's cost is the difference between two."""

import os
import platform
import sqlite3
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from bcpfs.bench.results import ProcessCost
from bcpfs.cluster import Cluster
from bcpfs.cluster.steal import Steal
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.links.names import process_name
from bcpfs_node.schema.core import Stages

RADIO = "radio"


def machine() -> str:
    model = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        model = next(line for line in lines if line.startswith("model name")).partition(": ")[2]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{cores} cores of {model}, Python {platform.python_version()}"


@dataclass(frozen=True)
class ProcessUsage:
    cpu_s: float
    memory_bytes: int
    written_bytes: int | None
    stored_bytes: int | None

    @classmethod
    def of(cls, pid: int, databases: list[Path] | None) -> "ProcessUsage":
        process = psutil.Process(pid)
        times = process.cpu_times()
        return cls(
            times.user + times.system,
            process.memory_info().rss,
            process.io_counters().write_bytes if hasattr(process, "io_counters") else None,
            None if databases is None else sum(map(_stored_bytes, databases)),
        )

    def since(self, before: "ProcessUsage", name: str, slots: int) -> ProcessCost:
        def per_slot(now: int | None, then: int | None) -> int | None:
            return None if now is None or then is None else (now - then) // slots

        return ProcessCost(
            name=name,
            cpu_ms_per_slot=round(1000 * (self.cpu_s - before.cpu_s) / slots, 2),
            memory_mb=round(self.memory_bytes / 1e6, 1),
            written_bytes_per_slot=per_slot(self.written_bytes, before.written_bytes),
            stored_bytes_per_slot=per_slot(self.stored_bytes, before.stored_bytes),
        )


def _stored_bytes(path: Path) -> int:
    """By SQLite's count, since the file lags its write-ahead log."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return int(database.execute(query).fetchone()[0])


@dataclass(frozen=True)
class Counters:
    usage: dict[str, ProcessUsage]
    stages: dict[tuple[str, str], Stages]
    """By operator and region."""
    terms: dict[str, int]
    steal: Steal

    @classmethod
    async def take(cls, cluster: Cluster) -> "Counters":
        stages, terms, statuses = {}, Counter[str](), {}
        for name in cluster.children:
            async with cluster.client(name, timeout_s=30) as client:
                statuses[name] = status = await client.status()
                terms |= Counter({one.name: one.term for one in status.chains})
                for region in cluster.genesis.regions:
                    stages[name, region.name] = await client.stages(region.name)
        usage = {}
        for name, status in statuses.items():
            databases = {path.stem: path for path in cluster.node(name).data.glob("*.sqlite")}
            held = {w.number: [databases.pop(one) for one in w.regions] for w in status.workers}
            usage[name] = ProcessUsage.of(cluster.children[name].pid, list(databases.values()))
            for worker in status.workers:
                if worker.pid is None:
                    raise VerificationError(f"worker {worker.number} of {name} is down")
                usage[process_name(name, worker.number)] = ProcessUsage.of(
                    worker.pid, held[worker.number]
                )
        return cls(
            usage | {RADIO: ProcessUsage.of(os.getpid(), None)}, stages, terms, Steal.so_far()
        )

    def costs(self, before: "Counters", slots: int) -> list[ProcessCost]:
        return [usage.since(before.usage[name], name, slots) for name, usage in self.usage.items()]

    def elections(self, before: "Counters") -> int:
        return sum(term - before.terms[chain] for chain, term in self.terms.items())

    def stages_ms(self, before: "Counters") -> dict[str, float]:
        """The mean for one grant."""
        grants, totals_ms = 0, dict[str, float]()
        for key, now in self.stages.items():
            then = before.stages[key]
            grants += now.grants - then.grants
            for stage, total_ms in now.total_ms.items():
                totals_ms[stage] = totals_ms.get(stage, 0) + total_ms - then.total_ms[stage]
        return {stage: total_ms / max(grants, 1) for stage, total_ms in totals_ms.items()}
