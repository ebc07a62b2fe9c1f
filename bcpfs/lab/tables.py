"""Simulation results as tables: for the terminal, and as CSV."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from bcpfs.demo.wording import counted
from bcpfs.lab.engine import POOLED
from bcpfs.lab.results import SimulationResult
from bcpfs.lab.simulation import SweepPoint
from bcpfs.lab.terminal import number, print_table

_MOST_USERS_LISTED = 50
_SUMMARY_COLUMNS = [
    name + suffix for name in ("total_kbps", "utility", "jain_index") for suffix in ("", "_ci95")
]


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Cells are numbers and names of our own, so none can be taken for a formula."""
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def summary_rows(points: Sequence[SweepPoint]) -> Iterator[Sequence[object]]:
    """A header, then one row for each point and scheduler."""
    gain_columns = ("pooling_gain", "pooling_gain_ci95")
    yield [*points[0].settings, "scheduler", *_SUMMARY_COLUMNS, *gain_columns]
    for point in points:
        for name, scheduler in point.result.schedulers.items():
            figures = [getattr(scheduler, column) for column in _SUMMARY_COLUMNS]
            gain = [getattr(point.result, key) if name == POOLED else None for key in gain_columns]
            yield [*point.settings.values(), name, *figures, *gain]


def user_rows(points: Sequence[SweepPoint]) -> Iterator[Sequence[object]]:
    """A header, then one row for each point, scheduler and user."""
    yield [*points[0].settings, "scheduler", "user", "throughput_kbps", "throughput_kbps_ci95"]
    for point in points:
        users = point.result.users
        for name, scheduler in point.result.schedulers.items():
            widths: Sequence[object] = scheduler.throughput_kbps_ci95 or [""] * len(users)
            for cells in zip(users, scheduler.throughput_kbps, widths, strict=True):
                yield [*point.settings.values(), name, *cells]


def print_result(result: SimulationResult) -> None:
    schedulers = result.schedulers
    delay = f", grants {result.delay_ms:g} ms late" if result.delay_ms else ""
    print(
        f"{counted(result.slots, 'slot')}, {counted(len(result.users), 'user')}, "
        f"{result.rate_model} rates, {result.profile} profile, seed {result.seed}{delay}"
    )
    _print_replications(result)
    print()
    if len(result.users) <= _MOST_USERS_LISTED:
        columns = [scheduler.throughput_kbps for scheduler in schedulers.values()]
        print_table(
            ["kbit/s", *schedulers],
            (
                [user, *map(number, kbps)]
                for user, *kbps in zip(result.users, *columns, strict=True)
            ),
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
    )
    if result.pooling_gain is None:
        print("\nPooling gain: undefined, since a user got nothing")
    else:
        print(f"\nPooling gain: {number(result.pooling_gain, 3, result.pooling_gain_ci95)}")


def print_sweep(points: Sequence[SweepPoint]) -> None:
    first = points[0]
    model = "" if "rate_model" in first.settings else f", {first.result.rate_model} rates"
    print(f"Total kbit/s by scheduler{model}")
    _print_replications(first.result)
    print()
    print_table(
        [*first.settings, *first.result.schedulers, "pooling gain"],
        (
            [
                *map(str, point.settings.values()),
                *(
                    number(each.total_kbps, 1, each.total_kbps_ci95)
                    for each in point.result.schedulers.values()
                ),
                number(point.result.pooling_gain, 3, point.result.pooling_gain_ci95),
            ]
            for point in points
        ),
    )


def _print_replications(result: SimulationResult) -> None:
    if result.replications > 1:
        print(f"Means of {result.replications} replications, ± their 95% confidence interval")
