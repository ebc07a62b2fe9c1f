"""The default city on real nodes, in real time, against `simulate` on the same users and files.

Usage: python -m benchmarks.live_city [--seconds S] [--seeds N]

It fails if a run falls behind its clock, or if a gain is more than 3 points from its yardstick:
`simulate` for the plain run, and the plain run for the others. A gain is in user-perceived
throughput, as geometric mean / 5th percentile, with its 95% interval over seeds.
"""

import argparse
import asyncio
import functools
import sys

import numpy as np

from bcpfs import Scenario, simulate
from bcpfs.chaos.faults.network import FaultyNetwork, Impairment
from bcpfs.demo.run import demo
from bcpfs.text import print_table
from bcpfs_node.process import eventloop
from bcpfs_radio.world import build_world
from benchmarks.ns3 import interval

POINTS, SLACK_S = 0.03, 1
FOR_GOOD = "the leader killed for good"
"""It has no target: one operator of four then stays out of the pool."""


async def with_leader_killed(emulator, cluster, *, restarts):
    """Halfway through the run. A supervisor would start it again at once."""

    async def kill():
        await emulator.started.wait()
        await asyncio.sleep(emulator.world.scenario.seconds / 2)
        async with cluster.client() as client:
            leader = (await client.status()).chain("r1").leader
        cluster.kill(leader)
        if restarts:
            cluster.start(leader)

    killing = asyncio.create_task(kill())
    result = await emulator.run()
    await killing
    return result


CASES = {
    "live": {},
    "50 ms between operators": {
        "links": functools.partial(FaultyNetwork, usual=Impairment(delay_ms=50))
    },
    "the leader killed and restarted": {
        "play": functools.partial(with_leader_killed, restarts=True)
    },
    FOR_GOOD: {"play": functools.partial(with_leader_killed, restarts=False)},
}


def main(seconds: float, seeds: int) -> bool:
    scenarios = [Scenario(mode="steering", seconds=seconds, seed=n + 1) for n in range(seeds)]
    runs = {"simulate": [simulate(scenario, jobs=1) for scenario in scenarios]}
    for name, options in CASES.items():
        runs[name] = [eventloop.run(demo(build_world(one), **options)) for one in scenarios]
    gains = {name: np.array([(r.mean_gain, r.p5_gain) for r in runs[name]]) for name in runs}
    rows = []
    for name, results in runs.items():
        apart = (gains[name] - gains["live" if name in list(CASES)[1:] else "simulate"]).mean(
            axis=0
        )
        is_in_time = all(getattr(r, "duration_s", 0) < seconds + SLACK_S for r in results)
        is_met = is_in_time and np.abs(apart).max() <= POINTS
        rows.append(
            [
                name,
                " / ".join(map(interval, 1 + gains[name].T)),
                " / ".join(f"{100 * points:+.1f}" for points in apart),
                f"{np.mean([r.pooled_fraction for r in results]):.1%}",
                "-" if name in ("simulate", FOR_GOOD) else "met" if is_met else "MISSED",
            ]
        )
    print_table(["", "gain", "points apart", "on fresh figures", "target"], rows, left=1)
    return all(row[-1] != "MISSED" for row in rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=1)
    flags = parser.parse_args()
    sys.exit(not main(flags.seconds, flags.seeds))
