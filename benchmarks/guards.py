"""What the guards cost honest operators, and how soon sampling proves a cheat.

    python benchmarks/guards.py [cost] [cheat] [--seed S] [--json]

Both run the edge contracts in one process, so no figure depends on the machine. Exits with status 1
if the guards cost 2% of throughput anywhere, if fewer than 99 cheats of 100 are proved within 2 s
and paid nothing, or if an honest operator is disputed or found wrong.
"""

import argparse
import json
import statistics
import sys
from collections import Counter

import numpy as np
from msgspec.structs import replace

from bcpfs.lab.pools import InstantPool, LocalChain
from bcpfs.lab.run import Run
from bcpfs.lab.simulation import simulate_all
from bcpfs.lab.terminal import change
from bcpfs.text import print_table
from bcpfs_contracts.common.events import Served, WrongChoice
from bcpfs_contracts.edge_chain.choice import Ranking, choose
from bcpfs_node.client.scheduling.core import SchedulerCore
from bcpfs_radio.engine.air import Radio
from bcpfs_radio.engine.loop import Engine
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world

TARGET_COST, TARGET_PROVED, TARGET_MS = 0.02, 99, 2000
MODES = {
    "paper": Scenario(slots=1500),
    "instant": Scenario(slots=600, mode="instant", speed_kmh=30),
}
HOME = np.repeat(np.arange(4), 10)
CHEAT, SEEDS, HONEST_SLOTS, CHEATING_SLOTS = "op4", 100, 10, 80


def coverages_db(seed: int) -> dict[str, np.ndarray]:
    """How far each link [operators, users] is from its user's mean SNR."""
    shadowing = np.random.default_rng(seed).normal(size=(4, len(HOME)))
    operator = np.arange(4)[:, None]
    is_last, is_away = operator == 3, operator != HOME
    return {
        "even": 0 * shadowing,
        **{f"links spread by σ = {db} dB": db * shadowing for db in (2, 4, 8)},
        "all are 6 dB weaker for rivals' users": -6 * is_away,
        "op4 is 10 dB weaker for everyone": -10 * is_last,
        "op4 is 20 dB weaker for rivals' users": -20 * (is_last & is_away),
    }


def cost(seed: int) -> list[dict]:
    """The operators are of one size, so their shares change no weight: only the guards differ."""
    means = build_world(Scenario(seed=seed, delta=0)).regions[0].channel.mean_snr
    cases = {
        (coverage, mode): replace(scenario, seed=seed, mean_snr=(means * 10 ** (db / 10)).tolist())
        for coverage, db in coverages_db(seed).items()
        for mode, scenario in MODES.items()
    }
    # An α a hair from 1 puts the paper's mode on weights too, so both sides start from one prior.
    free = simulate_all(
        [Run(one, fairness_alpha=1.001 if one.mode == "paper" else 1) for one in cases.values()]
    )
    guarded = simulate_all([Run(replace(one, fairness="operators")) for one in cases.values()])
    return [
        {
            "coverage": coverage,
            "mode": mode,
            "cost": 1 - (1 + after.mean_gain) / (1 + before.mean_gain),
            "cost_of_total": 1 - sum(after.throughput_kbps) / sum(before.throughput_kbps),
            "operator_gains": after.operator_gains,
            "unguarded_operator_gains": before.operator_gains,
            "mishaps": after.notes,
        }
        for (coverage, mode), before, after in zip(cases, free, guarded, strict=True)
    ]


class Favouring(SchedulerCore):
    """In a tenth of each slot's TTIs it serves its own best user where a rival's was due."""

    def choose(self, rates_bps, backlog_bps):
        columns, served_bps = super().choose(rates_bps, backlog_bps)
        if self.slot.number > HONEST_SLOTS:
            is_own = HOME == 3
            due_to_rivals = np.flatnonzero(~is_own[columns]).tolist()
            taken = self._random.sample(due_to_rivals, min(self.ttis // 10, len(due_to_rivals)))
            own = Ranking(self.slot.weights.astype(np.int64) * is_own)
            columns[taken], served_bps[taken] = choose(rates_bps[taken], own)
        return columns, served_bps


def one_cheat(seed: int) -> dict:
    scenario = Scenario(seed=seed, mode="instant", speed_kmh=120)
    world = build_world(scenario)
    chain = LocalChain(world, world.regions[0])
    pool = InstantPool(chain, world.regions[0], Run(scenario).lag_slots, {CHEAT: Favouring})
    engine = Engine(Radio(world.regions[0]).airs(), {"pooled": pool})
    proved_ms, counts = None, Counter()
    # The chain's first slot went on an empty report, so its numbers are one ahead of the radio's.
    for slot in range(2, HONEST_SLOTS + CHEATING_SLOTS + 1):
        engine.play()
        for event in chain.events:
            if isinstance(event, WrongChoice) and event.operator != CHEAT:
                counts["honest_found_wrong"] += 1
            elif isinstance(event, WrongChoice):
                # The block is certified during the slot that follows its reports.
                proved_ms = proved_ms or (slot - HONEST_SLOTS + 1) * scenario.slot_ms
            elif isinstance(event, Served) and event.operator == CHEAT:
                counts["paid_after_proof" if proved_ms else "paid"] += event.slot > HONEST_SLOTS
    return {"proved_ms": proved_ms, "counts": counts}


def cheat(seed: int) -> dict:
    runs = [one_cheat(each) for each in range(seed, seed + SEEDS)]
    times_ms = [run["proved_ms"] for run in runs if run["proved_ms"]]
    paid = [run["counts"]["paid"] + run["counts"]["paid_after_proof"] for run in runs]
    return {
        "proved_in_time": sum(ms <= TARGET_MS for ms in times_ms),
        "median_ms": statistics.median(times_ms) if times_ms else None,
        "longest_ms": max(times_ms, default=None),
        "mean_paid_slots": statistics.mean(paid),
        "most_paid_slots": max(paid),
        "runs_paid_nothing": paid.count(0),
        **{
            key: sum(run["counts"][key] for run in runs)
            for key in ("paid_after_proof", "honest_found_wrong")
        },
    }


def print_cost(rows: list[dict]) -> None:
    print("What the guards cost 4 × 10 honest users, and what each operator then gains by pooling")
    print_table(
        ["coverage", "mode", "geometric mean", "total", *rows[0]["operator_gains"]],
        (
            [
                row["coverage"],
                row["mode"],
                f"{row['cost']:.2%}",
                f"{row['cost_of_total']:.2%}",
                *map(change, row["operator_gains"].values()),
            ]
            for row in rows
        ),
        left=1,
    )
    for row in rows:
        for mishap in row["mishaps"]:
            print(f"{row['coverage']}, {row['mode']}: {mishap}")


def print_cheat(found: dict) -> None:
    print(
        f"An O-DU breaks the rule in a tenth of its TTIs, for {CHEATING_SLOTS} slots\n"
        "Proved within 2 s in {proved_in_time} runs of 100: after {median_ms} ms at the median, "
        "{longest_ms} ms at most\n"
        "Slots paid once it had begun: {mean_paid_slots:.2f} on average, {most_paid_slots} at "
        "most, none in {runs_paid_nothing} runs; {paid_after_proof} in all after a proof\n"
        "Honest operators found wrong: {honest_found_wrong}".format(**found)
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help="cost or cheat; both by default")
    parser.add_argument("--seed", type=int, default=1, help="of the channels; the cheat's first")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")
    arguments = parser.parse_args()
    cases = {"cost": (cost, print_cost), "cheat": (cheat, print_cheat)}
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"there is no case {min(unknown)!r}")
    found = {}
    for name in arguments.cases or cases:
        measure, show = cases[name]
        found[name] = measure(arguments.seed)
        if not arguments.json:
            show(found[name])
    met = all(row["cost"] < TARGET_COST and not row["mishaps"] for row in found.get("cost", ()))
    if caught := found.get("cheat"):
        met &= min(caught["proved_in_time"], caught["runs_paid_nothing"]) >= TARGET_PROVED
        met &= not caught["honest_found_wrong"]
    verdict = "All targets met" if met else "A target was missed"
    print(json.dumps({**found, "targets_met": met}) if arguments.json else verdict)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
