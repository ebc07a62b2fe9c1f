"""What the figures share: how their experiments are run, and how they look."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bcpfs.lab.results import SimulationResult
from bcpfs.lab.run import Run
from bcpfs.lab.simulation import simulate_all
from bcpfs.lab.workers import Progress
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#444444"
STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10.5,
    "font.size": 10,
    "grid.alpha": 0.25,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "savefig.dpi": 130,
}
SCHEDULERS = {  # label, colour, marker
    "pooled": ("BC-PFS", COLOURS[1], "o"),
    "isolated": ("isolated PF", COLOURS[0], "s"),
    "max-sum": ("max-sum", COLOURS[2], "^"),
    "max-min": ("max-min", COLOURS[3], "v"),
    "round-robin": ("round robin", COLOURS[4], "D"),
}


class Sheet(NamedTuple):
    figure: Figure
    rows: Sequence[NamedTuple]  # what the figure shows; the fields name the CSV's columns


@dataclass(frozen=True)
class Bench:
    seed: int
    quick: bool
    live: bool
    jobs: int | None
    progress: Progress

    def scenario(self, slots: int, **settings: Any) -> Scenario:
        settings = {"rate_model": "linear", **settings, "seed": self.seed}
        return Scenario(slots=slots // 20 if self.quick else slots, **settings)

    def simulate(self, runs: Iterable[Run]) -> list[SimulationResult]:
        return simulate_all(list(runs), jobs=self.jobs, progress=self.progress)


def means_of(scenario: Scenario) -> Floats:
    return build_world(scenario).regions[0].channel.mean_snr


def alike_operators(operators: int, users_db: Iterable[float]) -> Floats:
    """Mean SNRs [operators, users] when each operator has these same users and δ = 0."""
    return np.tile([10 ** (db / 10) for db in users_db], (operators, operators))


def panels(
    title: str, rows: int = 1, columns: int = 1, size_in: tuple[float, float] = (7, 4.8)
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size_in, layout="constrained")
    figure.suptitle(title, fontweight="bold", fontsize=11.5)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def key(label: str, **look: Any) -> Line2D:
    """A legend entry for a line style or a marker, whatever its colour."""
    return Line2D([], [], label=label, **{"color": GREY, **look})
