"""What steering gains in the default city, against the load."""

from typing import NamedTuple

from bcpfs.lab.city_picture import LOOKS
from bcpfs.lab.figures.bench import Bench, Sheet, panels
from bcpfs.lab.run import ISOLATED, Run
from bcpfs_radio.scenario.settings import Scenario

_LOADS_MBPS, _QUICK_LOADS_MBPS = (5, 10, 15, 20, 25, 30), (10, 25)


class LoadRow(NamedTuple):
    load_mbps: float
    scheme: str
    upt_mbps: float | None
    p5_mbps: float | None
    busy_fraction: float | None
    mean_gain: float | None
    p5_gain: float | None


def against_load(bench: Bench) -> Sheet:
    results = bench.simulate(
        Run(
            Scenario(
                mode="steering", load_mbps=load, seconds=2 if bench.quick else 40, seed=bench.seed
            )
        )
        for load in (_QUICK_LOADS_MBPS if bench.quick else _LOADS_MBPS)
    )
    rows = [
        LoadRow(
            city.load_mbps,
            name,
            city.upt_mbps.geometric_mean,
            city.upt_mbps.p5,
            city.busy_fraction,
            city.mean_gain,
            city.p5_gain,
        )
        for result in results
        for name, scheduler in result.schedulers.items()
        if (city := scheduler.city)
    ]
    title = "Gain in the speed of a download (own sites, 4 × 21 cells, one carrier)"
    figure, plots = panels(title, 1, 2, (9.5, 4.4))
    for plot, field, name in zip(
        plots, ("mean_gain", "p5_gain"), ("Geometric mean", "5th percentile"), strict=True
    ):
        for scheme, (label, colour, line) in LOOKS.items():
            own = [row for row in rows if row.scheme == scheme != ISOLATED]
            if own:
                gains = [100 * (getattr(row, field) or 0) for row in own]
                plot.plot(
                    [row.load_mbps for row in own], gains, line, c=colour, marker="o", label=label
                )
        plot.set(
            title=name, xlabel="Load of a cell (Mbit/s)", ylabel="Over going alone (%)", ylim=0
        )
    plots[0].legend()
    return Sheet(figure, rows)
