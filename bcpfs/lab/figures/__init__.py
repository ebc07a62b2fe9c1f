"""The paper's result figures, the price of delay and who gains, each as a picture and its data.

Every figure is a function from a `Bench`, which runs its experiments, to a `Sheet`. Unless a
figure says otherwise it uses the linear rate model, as the paper's analysis does.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib
import msgspec

from bcpfs.lab.figures import (
    city,
    delay,
    fairness,
    frozen_delay,
    gain,
    regions,
    throughput,
    utility,
)
from bcpfs.lab.figures.bench import STYLE, Bench, Sheet
from bcpfs.lab.tables import write_csv
from bcpfs.lab.workers import Progress
from bcpfs_ledger.errors import InputError

FIGURES: dict[str, Callable[[Bench], Sheet]] = {
    "throughput": throughput.per_user,
    "spread": throughput.against_spread,
    "throughput-region": regions.throughput_region,
    "utility-region": regions.utility_region,
    "utility": utility.against_size,
    "pooling-gain": gain.against_theory,
    "pooling-gain-contour": gain.contour,
    "delay": delay.price_of_delay,
    "frozen-delay": frozen_delay.against_formula,
    "fairness": fairness.by_operator,
    "city-load": city.against_load,
}


class Drawn(msgspec.Struct, frozen=True):
    name: str
    picture: str
    data: str


def draw_figures(
    out: str | Path,
    *,
    only: Sequence[str] = (),
    live: bool = True,
    quick: bool = False,
    seed: int = 1,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> list[Drawn]:
    """Write NAME.png and NAME.csv into `out` for every figure, or for those in `only`.

    `live` runs a real cluster for the delay figure. `quick` takes a twentieth of the slots.
    """
    names = list(dict.fromkeys(only or FIGURES))
    for name in names:
        if name not in FIGURES:
            raise InputError(f"there is no figure {name!r}; choose from {', '.join(FIGURES)}")
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    drawn: list[Drawn] = []

    def report(part: float) -> None:
        if progress:
            progress((len(drawn) + part) / len(names))

    bench = Bench(seed=seed, quick=quick, live=live, jobs=jobs, progress=report)
    for name in names:
        picture, data = folder / f"{name}.png", folder / f"{name}.csv"
        with matplotlib.rc_context():
            matplotlib.rcParams.update(STYLE)
            sheet = FIGURES[name](bench)
            write_csv(data, [sheet.rows[0]._fields, *sheet.rows])
            sheet.figure.savefig(picture)
        drawn.append(Drawn(name, str(picture), str(data)))
    return drawn
