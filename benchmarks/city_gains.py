"""What steering gains in the city, on the real contracts, with 95% intervals over fresh cities.

    python benchmarks/city_gains.py [--cities 5] [--sites FILE] [--drives FILE] [--only CASE...]

A city takes about two minutes for all cases. Results are seeded, so the machine's load doesn't
change them. Exits with status 1 if a mean misses its target.
"""

import argparse
import json
import sys
from typing import NamedTuple

import numpy as np
from scipy import stats

from bcpfs import CitySettings, Scenario
from bcpfs.lab.city_run import SteeringPool
from bcpfs.lab.play import play
from bcpfs.lab.run import Run
from bcpfs_radio.engine.loop import Engine
from bcpfs_radio.world import build_world

UNEQUAL = {"load_mbps": (30, 23, 15, 8)}
HIGHER_LOADS_MBPS, TRAFFIC_TARGET = (36, 44), 1.8
ANY = -np.inf


class Case(NamedTuple):
    settings: dict
    city: dict = {}  # noqa: RUF012
    least: tuple[float, float, float] = (ANY, ANY, ANY)  # gain, at the 5th, and any operator's


def cases(sites: str | None, drives: str | None) -> dict[str, Case]:
    cars = {"indoor_fraction": 0, "driving_fraction": 1}
    found = {
        "own": Case({}, least=(0.55, 1.2, ANY)),
        "own-unequal": Case(UNEQUAL, least=(0.6, ANY, 0)),
        "own-unequal-lending": Case(UNEQUAL, {"lend_percent": 2}),
        "shared": Case({"sites": "shared"}, least=(0, ANY, -0.05)),
        "shared-unequal": Case({"sites": "shared", **UNEQUAL}, least=(0, ANY, -0.05)),
        "shared-two-carriers": Case({"sites": "shared", "carriers": 2}, least=(0.45, 0.85, ANY)),
        "30-kmh": Case({"load_mbps": 15, "seconds": 30}, cars | {"drive_kmh": 30}),
        "120-kmh": Case({"load_mbps": 15, "seconds": 30}, cars | {"drive_kmh": 120}),
        "30%-steerable": Case({"seconds": 30}, {"steerable_fraction": 0.3}),
    }
    if drives:
        found["drives"] = Case(
            {"traces": [drives], "rings": None, "seconds": 120}, least=(0.35, ANY, 0)
        )
    if sites:
        found["real-sites"] = Case({"sites": sites, "rings": None, "load_mbps": 12, "seconds": 45})
    return found


def scenario_of(case: Case, **changes) -> Scenario:
    settings = {"rings": 2, "seconds": 60, **case.settings, **changes}
    return Scenario(mode="steering", city=CitySettings(**case.city), **settings)


def carried_mbps(case: Case, city: int, p5_mbps: float) -> float:
    """The load at which steering's 5th percentile falls to this; NaN outside the loads tried."""
    found = []
    for load_mbps in HIGHER_LOADS_MBPS:
        world = build_world(scenario_of(case, load_mbps=load_mbps, seconds=45), city)
        pool = SteeringPool(world)
        Engine(pool.city.airs(), {"pooled": pool}).run(world.slots)
        found.append(pool.experience.files.percentile(5))
    return float(np.interp(p5_mbps, found[::-1], HIGHER_LOADS_MBPS[::-1], np.nan, np.nan))


def figures(name: str, case: Case, city: int) -> dict[str, float]:
    schemes = play(Run(scenario_of(case), city)).city
    alone = schemes.pop("isolated")
    upt = alone.upt_mbps
    found = {
        "alone mbps": upt.geometric_mean,
        "alone p5": upt.p5,
        "alone busy": alone.busy_fraction,
    }
    for scheme, one in schemes.items():
        found |= {f"{scheme} gain": one.mean_gain, f"{scheme} p5": one.p5_gain}
        found |= {f"{scheme} {home}": gain for home, gain in one.operator_gains.items()}
    if name == "own":
        found["traffic"] = carried_mbps(case, city, upt.p5) / alone.load_mbps
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cities", type=int, default=2, choices=range(2, 100), metavar="N")
    parser.add_argument("--sites", help="a file of real sites")
    parser.add_argument("--drives", help="a trace of several operators, measured at once")
    parser.add_argument("--only", nargs="+", metavar="CASE")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    known, report, missed = cases(options.sites, options.drives), {}, []
    if unknown := set(options.only or ()) - set(known):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(known)}")
    for name in options.only or known:
        samples = [figures(name, known[name], city) for city in range(options.cities)]
        columns = {key: [sample[key] for sample in samples] for key in samples[0]}
        factor = stats.t.ppf(0.975, options.cities - 1)
        report[name] = found = {k: (np.mean(v), factor * stats.sem(v)) for k, v in columns.items()}
        worst = min(mean for key, (mean, _) in found.items() if key.startswith("pooled op"))
        reached = (found["pooled gain"][0], found["pooled p5"][0], worst)
        is_carried = "traffic" not in found or found["traffic"][0] >= TRAFFIC_TARGET
        if not is_carried or np.less(reached, known[name].least).any():
            missed.append(name)
        if not options.json:
            print(name, "MISSED" if name in missed else "")
            for scheme in dict.fromkeys(key.split()[0] for key in found):
                own = {
                    key.removeprefix(scheme): x
                    for key, x in found.items()
                    if key.startswith(scheme)
                }
                texts = (f"{key} {mean:.3f} ± {width:.3f}" for key, (mean, width) in own.items())
                print(f"  {scheme:17}" + ",".join(texts), flush=True)
    if options.json:
        print(json.dumps({"cases": report, "missed": missed}))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
