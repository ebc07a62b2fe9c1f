"""Simulation results as tables: for the terminal, and as CSV."""

import csv
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from bcpfs.demo.phrases import counted, percent
from bcpfs.lab import city_tables
from bcpfs.lab.results import SchedulerResult, SimulationResult
from bcpfs.lab.run import CENTRAL, ISOLATED, POOLED
from bcpfs.lab.simulation import SweepPoint
from bcpfs.lab.terminal import change, number
from bcpfs.text import print_table, printable

_MOST_USERS_LISTED = 50
_INTERVALS = {
    "fading": "It is over fading and traffic, for these same users; --fresh-users draws them too",
    "users": "It is over fresh users, fading and traffic",
}
_SUMMARY_COLUMNS = [
    name + suffix for name in ("total_kbps", "utility", "jain_index") for suffix in ("", "_ci95")
]


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def _settings(point: SweepPoint) -> list[str]:
    """All but plain words are written as JSON, so none can be taken for a formula."""
    return [
        value if isinstance(value, str) and value[:1].isalnum() else json.dumps(value)
        for value in point.settings.values()
    ]


def rows(
    results: SimulationResult | Sequence[SweepPoint], *, by_user: bool = False
) -> list[dict[str, Any]]:
    """For `pandas.DataFrame`: the rows that `simulate --csv` writes, or those of `--users-csv`."""
    points = [SweepPoint({}, results)] if isinstance(results, SimulationResult) else results
    found = []
    for point in points:
        header, *lines = (user_rows if by_user else summary_rows)([point])
        found += [dict(zip(map(str, header), line, strict=True)) | point.settings for line in lines]
    return found


def _city_columns(scheduler: SchedulerResult) -> dict[str, object]:
    """The city's figures, and their intervals, under names such as `upt_mbps_p5_ci95`."""

    def flat(name: str, value: object) -> Iterator[tuple[str, object]]:
        if not isinstance(value, dict):
            yield name.removeprefix("_"), value
            return
        for key, inner in value.items():
            if key not in ("mean_gain", "operator_gains"):  # They have columns already.
                yield from flat(f"{name}_{key}", inner)

    means, widths = (
        dict(flat("", msgspec.to_builtins(figures) or {}))
        for figures in (scheduler.city, scheduler.city_ci95)
    )
    return means | {f"{name}_ci95": width for name, width in widths.items()}


def summary_rows(points: Sequence[SweepPoint]) -> Iterator[Sequence[object]]:
    """A header, then one row for each point and scheduler."""
    gain_columns = ("pooling_gain", "pooling_gain_ci95")
    homes = list(dict.fromkeys(home for point in points for home in point.result.homes))
    later_columns = (
        "mean_gain",
        "mean_gain_ci95",
        "pooled_fraction",
        *(f"gain_{k}" for k in homes),
        "dropped_bits",
        "intervals_over",
    )
    in_city = {key: None for p in points for key in _city_columns(p.result.schedulers[POOLED])}
    header = [*points[0].settings, "scheduler", *_SUMMARY_COLUMNS, *gain_columns, *later_columns]
    # A load that is swept has its column already.
    city_columns = [key for key in in_city if key not in header]
    yield [*header, *city_columns]
    for point in points:
        for name, scheduler in point.result.schedulers.items():
            figures = [getattr(scheduler, column) for column in _SUMMARY_COLUMNS]
            gain = [getattr(point.result, key) if name == POOLED else None for key in gain_columns]
            gain += [scheduler.mean_gain, scheduler.mean_gain_ci95]
            gain += [point.result.pooled_fraction if name == POOLED else None]
            gain += [scheduler.operator_gains.get(home) for home in homes]
            last = (scheduler.dropped_bits, point.result.intervals_over)
            yield [
                *_settings(point),
                name,
                *figures,
                *gain,
                *last,
                *map(_city_columns(scheduler).get, city_columns),
            ]


def user_rows(points: Sequence[SweepPoint]) -> Iterator[Sequence[object]]:
    """A header, then one row for each point, scheduler and user."""
    yield [*points[0].settings, "scheduler", "user", "throughput_kbps", "throughput_kbps_ci95"]
    for point in points:
        users = point.result.users
        for name, scheduler in point.result.schedulers.items():
            widths: Sequence[object] = scheduler.throughput_kbps_ci95 or [None] * len(users)
            for values in zip(users, scheduler.throughput_kbps, widths, strict=True):
                yield [*_settings(point), name, *values]


def print_result(result: SimulationResult) -> None:
    schedulers = result.schedulers
    if result.mode == "steering":
        print(city_tables.heading(result))
        _print_replications(result)
        print()
        city_tables.print_city(result)
        print()
        _print_gains(result)
        return
    late = "weights" if result.mode == "instant" else "grants"
    delay = f", {late} {result.delay_ms:g} ms late" if result.delay_ms else ""
    print(
        f"{counted(result.slots, 'slot')}, {counted(len(result.users), 'user')}, "
        f"{result.rate_model} rates, {result.profile} profile, seed {result.seed}{delay}"
    )
    if CENTRAL in schedulers:
        print(_rules(result))
    _print_replications(result)
    print()
    if len(result.users) <= _MOST_USERS_LISTED and result.intervals_over != "users":
        columns = [scheduler.throughput_kbps for scheduler in schedulers.values()]
        print_table(
            ["kbit/s", *schedulers],
            (
                [user, *map(number, kbps)]
                for user, *kbps in zip(result.users, *columns, strict=True)
            ),
            left=1,
        )
        print()
    print_table(
        ["scheduler", "total kbit/s", "utility", "Jain's index"],
        (
            [
                name,
                number(each.total_kbps, 1, each.total_kbps_ci95),
                number(each.utility, 2, each.utility_ci95),
                number(each.jain_index, 3, each.jain_index_ci95),
            ]
            for name, each in schedulers.items()
        ),
        left=1,
    )
    print()
    _print_gains(result)
    if result.mode == "instant":
        print(f"\n{percent(result.pooled_fraction)} of TTIs were decided on valid weights")
    if result.pooling_gain is None:
        print("\nPooling gain: undefined, since a user got nothing")
    else:
        print(f"\nPooling gain: {number(result.pooling_gain, 3, result.pooling_gain_ci95)}")


def _rules(result: SimulationResult) -> str:
    parts = ["Instant mode" if result.mode == "instant" else "The paper's mode"]
    parts += [f"fairness between {result.fairness}"]
    parts += [f"α-fairness of {result.fairness_alpha:g}"] if result.fairness_alpha != 1 else []
    parts += [f"{result.tti_ms:g} ms TTIs", counted(result.subbands, "subband")]
    parts += [f"CSI {result.csi_age_ms:g} ms old"] if result.csi_age_ms else []
    return ", ".join(parts)


def _print_gains(result: SimulationResult) -> None:
    others = {name: each for name, each in result.schedulers.items() if name != ISOLATED}
    rows = []
    for home, users in Counter(result.homes).items():
        gains = (
            change(each.operator_gains[home], (each.operator_gains_ci95 or {}).get(home))
            for each in others.values()
        )
        rows.append([home, f"{users:,}", *gains])
    overall = (change(each.mean_gain, each.mean_gain_ci95) for each in others.values())
    rows.append(["all", f"{len(result.users):,}", *overall])
    print_table(["over isolated", "users", *others], rows, left=1)


def print_sweep(points: Sequence[SweepPoint]) -> None:
    first = points[0]
    if all(point.result.mode == "steering" for point in points):
        print("Speed in Mbit/s by scheme, as geometric mean / 5th percentile")
        _print_replications(first.result)
        print()
        lines = [[*map(printable, _settings(p)), *city_tables.speeds(p.result)] for p in points]
        print_table(
            [*first.settings, *first.result.schedulers, "gain", "gain at 5th"], lines, left=1
        )
        return
    model = "" if "rate_model" in first.settings else f", {first.result.rate_model} rates"
    print(f"Total kbit/s by scheduler{model}")
    _print_replications(first.result)
    print()
    names = list(dict.fromkeys(name for point in points for name in point.result.schedulers))
    has_weights = any(point.result.mode == "instant" for point in points)
    rows = []
    for point in points:
        result, pooled = point.result, point.result.schedulers[POOLED]
        found = (result.schedulers.get(name) for name in names)
        rows.append(
            [
                *map(printable, _settings(point)),
                *(number(one.total_kbps, 1, one.total_kbps_ci95) if one else "-" for one in found),
                number(result.pooling_gain, 3, result.pooling_gain_ci95),
                change(pooled.mean_gain, pooled.mean_gain_ci95),
                *([percent(result.pooled_fraction)] if has_weights else []),
            ]
        )
    gains = ["pooling gain", "mean gain", *(["TTIs pooled"] if has_weights else [])]
    print_table([*first.settings, *names, *gains], rows, left=1)


def _print_replications(result: SimulationResult) -> None:
    if result.intervals_over:
        print(f"Means of {result.replications} replications, ± their 95% confidence interval")
        print(_INTERVALS[result.intervals_over])
