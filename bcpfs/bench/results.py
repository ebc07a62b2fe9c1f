"""What a benchmark reports."""

from collections.abc import Sequence

import msgspec
import numpy as np

from bcpfs_contracts.common.genesis import Fairness, Mode
from bcpfs_radio.live.results import LatencyPercentiles


class Figures(msgspec.Struct, frozen=True, kw_only=True):
    """The base of all results."""


class Percentiles(Figures, frozen=True, kw_only=True):
    p50: float
    p90: float
    p99: float
    max: float

    @classmethod
    def of(cls, durations_s: Sequence[float]) -> "Percentiles":
        p50, p90, p99, most = (np.percentile(durations_s, [50, 90, 99, 100]) * 1000).round(3)
        return cls(p50=float(p50), p90=float(p90), p99=float(p99), max=float(most))


class ProcessCost(Figures, frozen=True, kw_only=True):
    name: str
    cpu_ms_per_slot: float
    memory_mb: float
    """Resident at the end."""
    written_bytes_per_slot: int | None
    """Sent to the disk, where the system tells."""
    stored_bytes_per_slot: int | None
    """The growth of its databases. None for the radio."""


class Floor(Figures, frozen=True, kw_only=True):
    sign_ms: float
    verify_ms: float
    sync_ms: float
    signs: int
    verifies: int
    syncs: int
    path_ms: float
    """Those on one slot's critical path, if every process had a core of its own."""
    cpu_ms: float
    """All the signatures that all processes make and check for one slot."""


class Etcd(Figures, frozen=True, kw_only=True):
    version: str
    members: int
    put_ms: Percentiles
    ratio: float
    """Our median over its."""


class BenchResult(Figures, frozen=True, kw_only=True):
    machine: str
    operators: int
    users: int
    """Per operator and region, on average."""
    regions: int
    slot_ms: int
    lockstep: bool
    mode: Mode
    fairness: Fairness
    link_ms: float
    slots: int
    """This and the counts below are summed over regions."""
    certified_slots: int
    slots_per_s: float
    on_time_fraction: float
    pooled_fraction: float
    """Of the O-DUs' TTIs, those decided on a grant or on valid weights."""
    decision_us: LatencyPercentiles | None
    """Of one TTI's decision, in instant mode."""
    latency_ms: Percentiles
    """From when a report was due until its certificate was verified. A lost one has none."""
    stages_ms: dict[str, float]
    """The mean latency, in parts. `odu` is all that is outside the node."""
    processes: list[ProcessCost]
    elections: int
    failover_ms: float | None
    """From the leader's death until every other operator has a grant for a later report."""
    stolen_fraction: float
    """Of the processor time wanted during the run: what a virtual machine's host withheld."""
    floor: Floor
    etcd: Etcd | None


class Counts(Figures, frozen=True, kw_only=True):
    """The mean for one node and one block of a region."""

    python_calls: float
    """Each resumption of a generator or coroutine is one, as is each comprehension."""
    c_calls: float
    bytecodes: float
    encodes: float
    decodes: float
    hashes: float
    system_calls: float
    """Those that read or write, which Linux counts. Elsewhere it is 0."""


class BlockCounts(Figures, frozen=True, kw_only=True):
    blocks: int
    total: Counts
    packages: dict[str, Counts]
    most_called: dict[str, float]
    """Python calls, by package and function."""
