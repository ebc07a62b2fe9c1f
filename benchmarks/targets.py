"""Measures every speed target, and fails if one is missed.

    python benchmarks/targets.py [--brief] [CASE ...]

All cases take about 35 minutes. `--brief` makes each run a fifth as long, and by default leaves out
the three longest cases: it takes two minutes. Run it on an otherwise idle machine.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

IS_BRIEF = "--brief" in sys.argv
LONGEST = ("global-chain", "elections", "scaling")


def slots(count: int) -> str:
    return f"--slots {count // 5 if IS_BRIEF else count}"


class Check(NamedTuple):
    what: str
    found: float
    bound: float
    is_floor: bool = False

    @property
    def is_met(self) -> bool:
        return self.found >= self.bound if self.is_floor else self.found <= self.bound


@cache
def bench(flags: str) -> Any:
    command = [sys.executable, "-m", "bcpfs", "bench", "--json", *flags.split()]
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    latency = result["latency_ms"]
    print(
        f"  bcpfs bench {flags}: p50 {latency['p50']:.1f} ms, p99 {latency['p99']:.1f} ms, "
        f"{result['on_time_fraction']:.2%} on time, {cpu_ms(result):.1f} ms of CPU a slot, "
        f"{memory_mb(result):.0f} MB a node, {result['stolen_fraction']:.0%} stolen by the host",
        flush=True,
    )
    return result


def slots_lost(scenario: str) -> int:
    """By the operators that the fault does not strike."""
    command = [sys.executable, "-m", "bcpfs", "chaos", "--json", scenario]
    done = subprocess.run(command, capture_output=True, check=True)
    result = json.loads(done.stdout)
    print(
        f"  bcpfs chaos {Path(scenario).stem}: leaders {', '.join(result['leaders'])}", flush=True
    )
    return int(result["slots_lost"])


def cpu_ms(result: Any) -> float:
    return float(sum(one["cpu_ms_per_slot"] for one in result["processes"]))


def memory_mb(result: Any) -> float:
    return float(max(one["memory_mb"] for one in result["processes"] if one["name"] != "radio"))


def on_time(flags: str) -> Check:
    return Check("% on time", 100 * bench(f"{flags} --no-etcd")["on_time_fraction"], 99, True)


def latency() -> Iterator[Check]:
    result = bench(f"--lockstep {slots(2000)}")
    yield Check("p50, ms", result["latency_ms"]["p50"], 10)
    yield Check("p99 over p50", result["latency_ms"]["p99"] / result["latency_ms"]["p50"], 3)
    yield Check("a node's memory, MB", memory_mb(result), 150)
    if result["etcd"]:
        print(f"  etcd's put: p50 {result['etcd']['put_ms']['p50']:.2f} ms")
        yield Check("p50 over etcd's", result["etcd"]["ratio"], 3)
        yield Check("the same, as aimed at", result["etcd"]["ratio"], 2.5)


def cost() -> Iterator[Check]:
    """Against the bare protocol, in turns, because a machine's speed drifts."""
    ratios = []
    for seed in range(1, 4):
        command = [sys.executable, Path(__file__).with_name("minimal.py")]
        floor = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        print(f"  the bare protocol: {floor['cpu_ms_per_slot']:.1f} ms of CPU a slot")
        ours = bench(f"--lockstep {slots(1000)} --no-etcd --seed {seed}")
        ratios.append(cpu_ms(ours) / floor["cpu_ms_per_slot"])
    yield Check("CPU a slot, over the bare protocol's", median(ratios), 2)


def global_chain() -> Iterator[Check]:
    """Settling every 100 slots against never, in turns, because a machine's speed drifts."""
    ratios = []
    for seed in range(1, 6):
        flags = f"--lockstep --slots 500 --no-etcd --seed {seed} --epoch-slots"
        busy, idle = (bench(f"{flags} {epoch}")["latency_ms"]["p50"] for epoch in (100, 1000))
        ratios.append(busy / idle)
    yield Check("% added to p50", 100 * (median(ratios) - 1), 10)


def paper_slots() -> Iterator[Check]:
    yield on_time(slots(1200))


def short_slots() -> Iterator[Check]:
    yield on_time(f"--slot-ms 10 {slots(6000)}")


def rate() -> Iterator[Check]:
    result = bench(f"--operators 5 --lockstep {slots(1000)} --no-etcd")
    yield Check("slots a second", result["slots_per_s"], 135, True)


def many_users() -> Iterator[Check]:
    yield on_time(flags := f"--users 2500 {slots(600)}")
    yield Check("a node's memory, MB", memory_mb(bench(f"{flags} --no-etcd")), 300)


def many_operators() -> Iterator[Check]:
    yield on_time(f"--operators 10 {slots(600)}")


def many_regions() -> Iterator[Check]:
    yield on_time(f"--regions 4 {slots(600)}")


def distance() -> Iterator[Check]:
    result = bench(f"--link-ms 20 --slot-ms 120 {slots(200)} --warm-up 5")
    yield Check("p50, ms", result["latency_ms"]["p50"], 75)


def frozen_leader() -> Iterator[Check]:
    yield Check("slots lost", slots_lost("pause-leader"), 4)


def slow_disk() -> Iterator[Check]:
    fault = 'fault = [{do = "slow-disk", who = "leader", delay_ms = 300, for_s = 2}]'
    with tempfile.TemporaryDirectory() as folder:
        (timeline := Path(folder) / "slow-leaders-disk.toml").write_text(fault)
        yield Check("slots lost", slots_lost(str(timeline)), 0)


def failover() -> Iterator[Check]:
    flags, runs = "--slot-ms 10 --slots 450 --kill-leader --no-etcd --seed", 1 if IS_BRIEF else 3
    worst_ms = max(bench(f"{flags} {seed + 1}")["failover_ms"] for seed in range(runs))
    yield Check(f"grants again, worst of {runs}, ms", worst_ms, 300)


def elections() -> Iterator[Check]:
    for slot_ms in (50, 10):
        result = bench(f"--slot-ms {slot_ms} {slots(600_000 // slot_ms)} --no-etcd")
        yield Check(f"elections in {2 if IS_BRIEF else 10} minutes", result["elections"], 0)


def scaling() -> Iterator[Check]:
    flags = "--lockstep --slots 500 --no-etcd"
    few, many = (cpu_ms(bench(f"{flags} --users {users}")) for users in (250, 2500))
    yield Check("CPU for ten times the users, times", many / few, 10)
    short, long = (cpu_ms(bench(f"{flags} --warm-up {length}")) for length in (500, 5000))
    yield Check("CPU on a chain ten times as long, times", long / short, 1.1)


CASES: dict[str, Callable[[], Iterator[Check]]] = {
    case.__name__.replace("_", "-"): case
    for case in (
        latency,
        cost,
        global_chain,
        paper_slots,
        short_slots,
        rate,
        many_users,
        many_operators,
        many_regions,
        distance,
        frozen_leader,
        slow_disk,
        failover,
        elections,
        scaling,
    )
}


def main(names: list[str], cases: Mapping[str, Callable[[], Iterator[Check]]] = CASES) -> int:
    if unknown := [name for name in names if name not in cases]:
        print(f"no case {unknown[0]!r}: there are {', '.join(cases)}", file=sys.stderr)
        return 2
    missed = 0
    for name in names or cases:
        print(name, flush=True)
        for check in cases[name]():
            bound = f"at {'least' if check.is_floor else 'most'} {check.bound:g}"
            verdict = "met" if check.is_met else "MISSED"
            print(f"  {verdict}: {check.what}: {check.found:.2f}, {bound}", flush=True)
            missed += not check.is_met
    return int(missed > 0)


if __name__ == "__main__":
    named = [name for name in sys.argv[1:] if name != "--brief"]
    sys.exit(main(named or [name for name in CASES if not (IS_BRIEF and name in LONGEST)]))
