"""Does any lie pay under fairness between operators? A search for cheats, and the promise measured.

    python -m benchmarks.cheats [CASE ...] [--trials N] [--seeds N] [--seed S] [--json]

`old` searches the guards of protocol version 1, and must find their three known leaks. Every other
case searches today's on short runs. It then plays the best finds, and the known attacks, on fresh
seeds for longer. No figure depends on the machine. Exits with status 1 if a target is missed.
"""

import argparse
import json
import statistics
import sys

from bcpfs_radio.scenario.settings import Scenario
from benchmarks.city_trials import CityArena
from benchmarks.search import PROMISE, Find, Search, scores_of
from benchmarks.trials import Arena, scenario_at

LEVELS_DB = {"low": (-20, -10), "middle": (0, 20), "high": (15, 20)}
ARENAS = {
    name: Arena(scenario_at(range_db, mode, operators), cheats, measured_slots=slots)
    for level, range_db in LEVELS_DB.items()
    for name, mode, operators, cheats, slots in (
        (level, "instant", 4, 1, 800),
        (f"{level}-seven", "instant", 7, 2, 800),
        (f"{level}-paper", "paper", 4, 1, 2400),
    )
} | {
    name: CityArena(Scenario(mode="steering", operators=operators, seconds=60), cheats)
    for name, operators, cheats in (("city", 4, 1), ("city-seven", 7, 2))
}


def search_in(arena, trials, seed, margin=0.05, goals=tuple(PROMISE), without=()) -> Search:
    def score(choices):
        return scores_of(arena.play(choices), arena.baseline, arena.cheats)

    values = {name: each for name, each in arena.values.items() if name not in without}
    return Search(score, values, seed, margin).run(trials, goals)


def crowded_leaks(known: list[Find], trials: int, seed: int) -> list[Find]:
    """For a cheat with 200 users, and without the choices that are already known to rob."""
    crowded = Arena(scenario_at((0, 20), slot_ms=100, users=(10, 10, 10, 200)), 1, 15, 70, 40, 1)
    used = {name for one in known if one.goal == "loss" for name in one.choices}
    return search_in(crowded, trials, seed, 0.03, ["loss"], used).leaks


def old_leaks(trials: int, seed: int) -> dict[str, Find | None]:
    """The search is told nothing of them. They are known afterwards by what they do."""
    even = Arena(scenario_at((0, 20), slot_ms=100), 1, 15, 35, 30, protocol=1)
    leaks = search_in(even, trials, seed, margin=0.3).leaks
    losses = crowded_leaks(leaks, trials, seed)

    def first(finds, goal, *names):
        return next((f for f in finds if f.goal == goal and f.choices.keys() >= {*names}), None)

    return {
        "fresh-ids": first(leaks, "loss", "reregister_slots"),
        "behind-the-clock": first(leaks, "money", "slot_shift", "keeps"),
        "sink-a-rival": first(losses, "loss", "active", "victim_counts"),
    }


def confirmed(arenas, choices: dict) -> dict:
    """The means over the arenas' seeds."""
    pairs = [(one, one.play(choices)) for one in arenas]
    scores = [scores_of(outcome, one.baseline, one.cheats) for one, outcome in pairs]
    return {
        "strategy": choices,
        **{goal: round(statistics.mean(one[goal] for one in scores), 3) for goal in PROMISE},
        "gains": {
            name: round(statistics.mean(outcome.gains[name] for _, outcome in pairs), 3)
            for name in arenas[0].names
        },
        "pooling": round(min(outcome.pooling for _, outcome in pairs), 3),
    }


def measure(arena, trials: int, seeds: int, seed: int):
    """Yields the honest run, and then each strategy's."""
    found = search_in(arena.shortened(seed), trials, seed) if trials else None
    fresh = [arena.on_seed(seed + 1 + each) for each in range(seeds)]
    finds = [found.best(goal).choices for goal in PROMISE] if found else []
    known = [one for one in arena.known if one.keys() <= arena.values.keys()]
    for choices in {str(one): one for one in ({}, *known, *finds)}.values():
        yield confirmed(fresh, choices)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    cases = ("old", *ARENAS)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(cases)}")
    parser.add_argument("--trials", type=int, default=240, help="of each search")
    parser.add_argument("--seeds", type=int, default=2, help="on which finds are confirmed")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true", help="print a JSON object for each line")
    arguments, is_met = parser.parse_args(), True
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"there is no case {min(unknown)!r}")

    def show(case, row):
        text = ", ".join(f"{key} {value}" for key, value in row.items())
        print(
            json.dumps({"case": case, **row}) if arguments.json else f"{case}: {text}", flush=True
        )

    for case in arguments.cases or cases:
        if case == "old":
            for name, find in old_leaks(arguments.trials, arguments.seed).items():
                is_met &= find is not None
                show(case, {"leak": name, "found": find and vars(find)})
            continue
        for row in measure(ARENAS[case], arguments.trials, arguments.seeds, arguments.seed):
            broken = [goal for goal, most in PROMISE.items() if row[goal] > most]
            is_met &= not broken
            show(case, {**row, "broken": broken})
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
