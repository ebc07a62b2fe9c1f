"""Measures what instant mode and fairness between operators gain, and fails if a target is missed.

    python benchmarks/instant.py [--lockstep] [CASE ...]

Every run is of real node processes. All cases take about two minutes, on an otherwise idle machine.
On a busy one, `--lockstep` gives the gains at each speed without a clock.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from targets import Check, bench, main, memory_mb

from bcpfs_radio.model.references import TtiPf
from bcpfs_radio.model.results import mean_gain
from bcpfs_radio.model.ttis import slot_rates
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world

SLOTS = 400
PACE = "--lockstep" if "--lockstep" in sys.argv else ""


def demo(flags: str) -> Any:
    command = [sys.executable, "-m", "bcpfs", "demo", "--json", *flags.split()]
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    latency = result["latency_ms"]
    print(
        f"  bcpfs demo {flags.strip()}: {result['pooled_fraction']:.2%} pooled, "
        f"p50 {latency['p50']:.1f} ms, p99 {latency['p99']:.1f} ms to a certificate",
        flush=True,
    )
    return result


def central_gain(speed_kmh: float, isolated_kbps: list[float]) -> float:
    """Of one scheduler for all with no delay, on the channel of the live run."""
    scenario = Scenario(mode="instant", speed_kmh=speed_kmh)
    region = build_world(scenario).regions[0]
    operators, users = region.channel.mean_snr.shape
    scheduler, buffers = TtiPf.central(scenario, region.home, operators), region.buffers()
    bandwidth_hz, sum_bits = np.full(operators, scenario.bandwidth_hz), np.zeros(users)
    for slot in range(1, SLOTS + 1):
        rates = slot_rates(region.channel, scenario, bandwidth_hz, slot)
        scheduler, bits = scheduler.play(rates, np.ones(users, np.bool_), buffers)
        sum_bits += bits
    gain = mean_gain(sum_bits / SLOTS / scenario.slot_ms, np.array(isolated_kbps))
    assert gain is not None
    return gain


def speeds() -> Iterator[Check]:
    for speed_kmh in (3, 30, 120):
        result = demo(f"--mode instant --speed-kmh {speed_kmh} --slots {SLOTS} {PACE}")
        central = central_gain(speed_kmh, result["isolated_throughput_kbps"])
        print(f"  one scheduler for all gains {central:.1%}")
        yield Check("% gained", 100 * result["mean_gain"], 35, True)
        yield Check("points behind one scheduler", 100 * (central - result["mean_gain"]), 3)


def distance() -> Iterator[Check]:
    result = demo(f"--mode instant --speed-kmh 30 --slots {SLOTS} --link-ms 50")
    yield Check("% gained", 100 * result["mean_gain"], 30, True)


def regions() -> Iterator[Check]:
    result = demo("--mode instant --speed-kmh 30 --regions 16 --slot-ms 250 --slots 40")
    yield Check("% of TTIs on valid weights", 100 * result["pooled_fraction"], 99, True)
    yield Check("seconds for 10 s of air", result["duration_s"], 11)


def users() -> Iterator[Check]:
    result = bench("--mode instant --users 2500 --slots 200 --no-etcd")
    nodes = [one for one in result["processes"] if one["name"] != "radio"]
    busiest_ms = max(one["cpu_ms_per_slot"] for one in nodes)
    yield Check("a node's memory, MB", memory_mb(result), 300)
    yield Check("a node's % of a core", 100 * busiest_ms / result["slot_ms"], 33.3)


def sizes() -> Iterator[Check]:
    """The paper's mode decides once a slot, so it needs more of them, on its own radio."""
    shared = "--fairness operators --users 5,10,20,40 --lockstep"
    for flags in (f"--mode instant --speed-kmh 30 --slots {SLOTS}", "--slots 2000"):
        for name, gain in demo(f"{shared} {flags}")["operator_gains"].items():
            yield Check(f"% gained by {name}", 100 * gain, 25, True)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (speeds, distance, regions, users, sizes)}
    sys.exit(main([name for name in sys.argv[1:] if name != "--lockstep"], cases))
