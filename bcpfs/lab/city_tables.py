"""The city's results for the terminal, and the traffic that a sweep of loads finds carried."""

from collections.abc import Sequence

import msgspec
import numpy as np

from bcpfs.demo.phrases import counted
from bcpfs.lab.results import SchedulerResult, SimulationResult
from bcpfs.lab.run import ISOLATED, POOLED
from bcpfs.lab.terminal import change, number
from bcpfs.text import print_table
from bcpfs_ledger.errors import InputError
from bcpfs_radio.city.results import SchemeFigures


class Carried(msgspec.Struct, frozen=True):
    p5_mbps: float
    load_mbps: dict[str, float | None]
    """By scheme, the load of a cell at which the 5th percentile of UPT falls to that."""


def carried_mbps(results: Sequence[SimulationResult], p5_mbps: float | None = None) -> Carried:
    """The traffic that each scheme carries at a 5th percentile, from one city at several loads.

    The default percentile is that of going alone at the lowest. A load is interpolated, and None if
    the results do not reach it from both sides.
    """
    curves: dict[str, list[tuple[float, float]]] = {}
    for result in results:
        for name, scheduler in result.schedulers.items():
            if (city := scheduler.city) and city.load_mbps and city.upt_mbps.p5:
                curves.setdefault(name, []).append((city.load_mbps, city.upt_mbps.p5))
    if not curves:
        raise InputError("none of these results is of a city in which files were fetched")
    target = p5_mbps or min(curves[ISOLATED])[1]
    return Carried(target, {k: _crossing(sorted(curve), target) for k, curve in curves.items()})


def _crossing(curve: Sequence[tuple[float, float]], p5_mbps: float) -> float | None:
    under = next((place for place, (_, p5) in enumerate(curve) if p5 < p5_mbps), 0)
    if not under:
        return None
    (low_load, high_p5), (high_load, low_p5) = curve[under - 1 : under + 1]
    return float(np.interp(p5_mbps, (low_p5, high_p5), (high_load, low_load)))


def print_carried(carried: Carried) -> None:
    loads = carried.load_mbps.items()
    rows = [[name, number(load, 1) if load else "outside the sweep"] for name, load in loads]
    print()
    print_table([f"at a 5th percentile of {carried.p5_mbps:.1f}", "Mbit/s a cell"], rows, left=1)


def speeds(result: SimulationResult) -> list[str]:
    """A sweep's row: each scheme's geometric mean and 5th percentile, and steering's gains."""
    upts = (_figures(scheduler).upt_mbps for scheduler in result.schedulers.values())
    texts = [f"{number(upt.geometric_mean, 1)} / {number(upt.p5, 1)}" for upt in upts]
    return [*texts, *_gains(result.schedulers[POOLED])]


def heading(result: SimulationResult) -> str:
    city = _figures(result.schedulers[ISOLATED])
    traffic = f"{city.load_mbps:.3g} Mbit/s a cell" if city.load_mbps else "full buffers"
    return (
        f"Steering: {counted(len(city.operator_gains), 'operator')}, "
        f"{counted(round(city.cells), 'cell')}, {traffic}, "
        f"{city.seconds:g} s after the warm-up, seed {result.seed}"
    )


def print_city(result: SimulationResult) -> None:
    felt, work = [], []
    for name, scheduler in result.schedulers.items():
        city = _figures(scheduler)
        upt = city.upt_mbps
        mbps = (number(each, 1) for each in (upt.geometric_mean, upt.p50, upt.p5))
        felt.append([name, *mbps, *(("", "") if name == ISOLATED else _gains(scheduler))])
        parts = (city.busy_fraction, city.guest_fraction, city.given_up_fraction)
        rates = (number(city.moves_per_minute, 1), number(city.handovers_per_minute, 1))
        work.append([name, *("-" if part is None else f"{part:.1%}" for part in parts), *rates])
    print_table(
        ["Mbit/s", "geometric mean", "median", "5th percentile", "gain", "gain at 5th"],
        felt,
        left=1,
    )
    print()
    header = ["", "cells busy", "bits as guests", "files given up", "moves", "handovers"]
    print_table(header, work, left=1)
    print("Moves and handovers are for each cell and minute.")


def _gains(scheduler: SchedulerResult) -> tuple[str, str]:
    city, width = _figures(scheduler), scheduler.city_ci95
    return (
        change(city.mean_gain, width.mean_gain if width else None),
        change(city.p5_gain, width.p5_gain if width else None),
    )


def _figures(scheduler: SchedulerResult) -> SchemeFigures:
    assert scheduler.city is not None
    return scheduler.city
