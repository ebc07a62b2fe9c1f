"""Pooling's gain in ns-3, as a mean over seeds with its 95% interval, and what our side costs.

Usage: python -m benchmarks.ns3 [CASE…] [--seeds N] [--seconds S] [--cqi-period-ms MS]
"""

import argparse

import numpy as np
from scipy.special import stdtrit

from bcpfs.ns3.run import run_ns3
from bcpfs.ns3.settings import Ns3Scenario

CASES = {
    "default": {},
    "30kmh": {"speed_kmh": 30},
    "three-operators": {"operators": 3, "users": 4},
    "120kmh": {"speed_kmh": 120},
    "flat": {"fading": "flat"},
    "strong": {"radius_m": 300},
    "apart-30kmh": {"site_distance_m": 700, "speed_kmh": 30},
    "paper": {"mode": "paper"},
    "paper-flat": {
        "mode": "paper",
        "fading": "flat",
        "slot_ms": 10,
        "delay_ms": 5,
        "alpha_inverse": 200,
    },
    "steering": {"mode": "steering"},
    "steering-shared": {"mode": "steering", "sites": "shared"},
    "steering-light": {"mode": "steering", "load_mbps": 1},
    "steering-unequal": {"mode": "steering", "load_mbps": (3, 2.3, 1.5, 0.8)},
}


def interval(ratios: np.ndarray) -> str:
    mean, count = 100 * (ratios.mean() - 1), len(ratios)
    if count == 1:
        return f"{mean:+.1f}%"
    width = 100 * stdtrit(count - 1, 0.975) * ratios.std(ddof=1) / np.sqrt(count)
    return f"{mean:+.1f} ± {width:.1f}%"


def measure(case: str, seeds: int, **given: float) -> str:
    results = [
        run_ns3(Ns3Scenario(seed=seed, **given, **CASES[case])) for seed in range(1, seeds + 1)
    ]
    runs = [result.schedulers for result in results]

    def figure(key: str, name: str = "pooled") -> np.ndarray:
        return np.array([getattr(run[name], key) for run in runs])

    if results[0].city:
        gains = [
            f"{key} {interval(1 + np.array([getattr(result, key) for result in results]))}"
            for key in ("mean_gain", "p5_gain")
        ]
        gains.append(f"busy alone {np.mean([one.isolated_busy_fraction for one in results]):.0%}")
    else:
        gains = [
            f"{key.removesuffix('_kbps')} over {name} {interval(figure(key) / figure(key, name))}"
            for key in ("geometric_mean_kbps", "total_kbps")
            for name in ("ns3_pf", "alone")
        ]
    worked_s, waited_s = figure("ns3_s").sum(), figure("waited_s").sum()
    cost = f"ns-3 worked {worked_s:.1f} s, and we added {waited_s / worked_s:.0%}"
    return f"{case}: {'; '.join(gains)}; {cost}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", choices=[*CASES, "all"], default="default")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--cqi-period-ms", type=int, default=20)
    flags = parser.parse_args()
    named = [flags.cases] if isinstance(flags.cases, str) else flags.cases
    length = {"seconds": flags.seconds} if flags.seconds else {}
    for name in CASES if "all" in named else named:
        print(measure(name, flags.seeds, cqi_period_ms=flags.cqi_period_ms, **length), flush=True)
