"""The city's own targets, on one core: its figures, its step, its speed and how it scales.

    python benchmarks/city.py [--json]

Exits with status 1 if one is missed. Going alone over 4 × 57 cells must be within 10% of an
independent model's speed and load, within 3% of a step of one TTI, as fast as real time, and under
1 GB. Ten times the traffic, or the sites, must cost at most ten times as much.
"""

import argparse
import json
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

from bcpfs import CitySettings, Scenario, SchemeFigures
from bcpfs_radio.city.model import build_city
from bcpfs_radio.city.placement import alone
from bcpfs_radio.city.results import figures_of
from bcpfs_radio.city.scheme import CityScheme
from bcpfs_radio.engine.loop import Engine

MODEL = {"upt_mbps": 31.6, "p5_mbps": 9.1, "busy_fraction": 0.49}


def run(**settings) -> tuple[dict[str, float], float]:
    """Going alone: its figures, and the processor's seconds for each simulated one."""
    scenario = Scenario(mode="steering", **settings)
    city = build_city(scenario)
    scheme, began = CityScheme(city, alone), time.process_time()
    Engine(city.airs(), {"alone": scheme}).run(scenario.slot_count)
    cost = (time.process_time() - began) / scenario.seconds
    found: SchemeFigures = figures_of(scheme, scheme, list(map(str, range(city.operators))))
    upt = found.upt_mbps
    return dict(zip(MODEL, (upt.geometric_mean, upt.p5, found.busy_fraction), strict=True)), cost


def on_a_square(columns: int, rows: int) -> float:
    """The cost of four operators, each with so many sites 460 m apart."""
    places = [(460 * x, 460 * y) for x in range(columns) for y in range(rows)]
    lines = [f"{k},{x + 115 * k},{y + 230 * (k % 2)}" for k in range(4) for x, y in places]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sites.csv")
        path.write_text("\n".join(["operator,x,y", *lines]))
        return run(sites=path, load_mbps=15, seconds=10)[1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", action="store_true")
    as_json = parser.parse_args().json
    run(seconds=1)  # The tables of fading and shadowing are made once.
    runs = [run(rings=2, seconds=60, seed=seed) for seed in (1, 2, 3)]  # as the model's were
    figures = {key: statistics.mean(found[key] for found, _ in runs) for key in MODEL}
    first, cost = runs[0]
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    by_tti, _ = run(rings=2, seconds=60, city=CitySettings(step_ms=1))
    light, heavy = (run(rings=2, seconds=20, load_mbps=load)[1] for load in (5, 50))
    checks = {  # what was found, and the most that is allowed
        "off_the_model": (max(abs(figures[key] / MODEL[key] - 1) for key in MODEL), 0.1),
        "off_every_tti": (max(abs(first[key] / by_tti[key] - 1) for key in MODEL), 0.03),
        "cpu_s_a_second": (cost, 1),
        "memory_mb": (memory_mb, 1000),
        "cost_of_ten_times_the_traffic": (heavy / light, 10),
        "cost_of_ten_times_the_sites": (on_a_square(8, 10) / on_a_square(2, 4), 10),
    }
    missed = [name for name, (found, most) in checks.items() if found > most]
    report = figures | {name: found for name, (found, _) in checks.items()}
    if as_json:
        print(json.dumps(report | {"missed": missed}))
    else:
        for name, value in report.items():
            print(f"{name:30} {value:8.3f}", "MISSED" if name in missed else "")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
