"""What a comparison in ns-3 reports. Throughput is what RLC delivered, without its headers."""

import msgspec
import numpy as np

from bcpfs.ns3.bridge import Pdus
from bcpfs.ns3.settings import Ns3Scenario
from bcpfs_node.schema.settlement import Settlement
from bcpfs_radio.city.results import SchemeFigures, Upt
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.results import Throughput

STOCK, ALONE, POOLED, POLICY = "ns3_pf", "alone", "pooled", "policy"
_CARRIED = 0.9  # Less than this of Poisson traffic is seldom chance.


class RuleResult(msgspec.Struct, frozen=True, kw_only=True):
    """One scheduler's figures. Lists are by user, with None for one that got nothing."""

    throughput_kbps: list[float]
    delay_ms: list[float | None]  # the mean over its bits, in the queue and on the air
    mcs: list[float | None]  # the mean over its blocks that arrived
    total_kbps: float
    geometric_mean_kbps: float
    ns3_s: float  # real time that ns-3 worked
    waited_s: float  # real time that it waited for the scheduler


class Ns3Result(Throughput, frozen=True, kw_only=True):
    """`isolated_throughput_kbps` is that of ns-3's own PF, and `pooling_gain` is over it."""

    homes: list[str]
    scenario: Ns3Scenario
    schedulers: dict[str, RuleResult]
    pooled_fraction: float  # of the cells' slots, those that followed the chain
    billed_kbps: list[float]  # what the users' accounts say was delivered
    settlement: Settlement
    notes: list[str] = []  # noqa: RUF012
    upt_mbps: Upt | None = None  # the rest is set in steering, and leaves out the warm-up
    isolated_upt_mbps: Upt | None = None
    mean_gain: float | None = None
    p5_gain: float | None = None
    operator_gains: dict[str, float | None] | None = None
    busy_fraction: float | None = None
    isolated_busy_fraction: float | None = None
    city: SchemeFigures | None = None
    isolated_city: SchemeFigures | None = None


def overload_notes(scenario: Ns3Scenario, pooled: RuleResult) -> list[str]:
    offered_kbps = (scenario.traffic_kbps or 0) * len(scenario.homes)
    if pooled.total_kbps >= _CARRIED * offered_kbps:
        return []
    return [
        f"Pooling delivered {pooled.total_kbps / offered_kbps:.0%} of the mean offered traffic. "
        "What was dropped, lost or still queued counts in neither throughput nor delay."
    ]


class ArrivalSums:
    def __init__(self, users: int) -> None:
        self._blocks, self._mcs, self._bits, self._bit_ms = np.zeros((4, users))

    def add(self, arrivals: Pdus) -> None:
        users, bits = arrivals["user"], arrivals["bits"]
        np.add.at(self._blocks, users, 1)
        np.add.at(self._mcs, users, arrivals["mcs"])
        np.add.at(self._bits, users, bits)
        np.add.at(self._bit_ms, users, bits * arrivals["delay_ms"])

    def result(self, length_ms: int, ns3_s: float, waited_s: float) -> RuleResult:
        kbps = self._bits / length_ms
        return RuleResult(
            throughput_kbps=kbps.tolist(),
            delay_ms=_means(self._bit_ms, self._bits),
            mcs=_means(self._mcs, self._blocks),
            total_kbps=float(kbps.sum()),
            geometric_mean_kbps=float(np.exp(np.log(kbps).mean())) if kbps.all() else 0.0,
            ns3_s=ns3_s,
            waited_s=waited_s,
        )


def _means(sums: Floats, counts: Floats) -> list[float | None]:
    pairs = zip(sums.tolist(), counts.tolist(), strict=True)
    return [total / count if count else None for total, count in pairs]
