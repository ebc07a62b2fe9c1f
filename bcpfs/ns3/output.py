"""A comparison as a table, a CSV file and a plot."""

from pathlib import Path

import numpy as np

from bcpfs.demo.phrases import change, counted, percent, speeds
from bcpfs.lab.tables import write_csv
from bcpfs.lab.terminal import number
from bcpfs.ns3.results import ALONE, POLICY, POOLED, STOCK, Ns3Result
from bcpfs.text import print_table

_LABELS = {STOCK: "ns-3 PF", ALONE: "alone", POOLED: "pooled", POLICY: "policy"}
# A column's field, its heading, and its digits.
_FIGURES = (("throughput_kbps", "kbit/s", 0), ("delay_ms", "delay, ms", 1), ("mcs", "MCS", 1))


def _title(result: Ns3Result) -> str:
    s = result.scenario
    fading = "flat" if s.fading == "flat" else s.fading.upper()
    traffic = f"{s.traffic_kbps:g} kbit/s each" if s.traffic_kbps else "full buffers"
    size = counted(len(result.users), "user")
    if city := result.city:
        size = f"{city.cells:g} cells on {s.sites} sites"
        traffic = f"{city.load_mbps:.3g} Mbit/s a cell"
    return (
        f"ns-3 LTE: {counted(s.operators, 'operator')}, {size}, "
        f"{fading} fading at {s.speed_kmh:g} km/h, {traffic}\n"
        f"{s.mode.capitalize()} mode, fairness between {s.fairness}, "
        f"CQI every {s.cqi_period_ms} ms, {s.slots * s.slot_ms / 1000:g} s, seed {s.seed}"
    )


def print_result(result: Ns3Result) -> None:
    print(_title(result), end="\n\n")
    (_print_files if result.city else _print_users)(result)
    books, pooled = result.settlement, result.schedulers[POOLED]
    print(
        f"\nChain     {percent(result.pooled_fraction)} of {counted(result.slots, 'slot')} pooled"
    )
    print(
        f"Settled   {sum(result.billed_kbps):,.0f} of the {pooled.total_kbps:,.0f} kbit/s "
        f"delivered: {books.charged:,} charged, {books.earned:,} earned"
    )
    print(f"Time      ns-3 worked {pooled.ns3_s:.1f} s, and waited {pooled.waited_s:.1f} s for us")


def _print_files(result: Ns3Result) -> None:
    headings, *rows = speeds(result.city, result.isolated_city)
    print_table(headings, rows, left=1)
    print(
        f"\nCells were busy {result.isolated_busy_fraction:.0%} of the time alone, "
        f"and {result.busy_fraction:.0%} steered."
    )


def _print_users(result: Ns3Result) -> None:
    columns, labels = result.schedulers.values(), [_LABELS[name] for name in result.schedulers]
    figures = [
        [" ".join(number(getattr(one, key)[user], digits).rjust(7) for one in columns)]
        for user in range(len(result.users))
        for key, _, digits in _FIGURES
    ]
    rows = np.reshape(figures, (len(result.users), -1)).tolist()
    print_table(
        ["", "", *(heading for _, heading, _ in _FIGURES)],
        [
            ["user", "home", *[" ".join(label.rjust(7) for label in labels)] * len(_FIGURES)],
            *([*who, *row] for *who, row in zip(result.users, result.homes, rows, strict=True)),
        ],
        left=1,
    )
    print()
    stock, alone = (result.schedulers[name].geometric_mean_kbps for name in (STOCK, ALONE))
    print_table(
        ["kbit/s", "total", "geometric mean", "over ns-3 PF", "over alone"],
        (
            [
                label,
                number(one.total_kbps, 0),
                number(one.geometric_mean_kbps, 0),
                *(change(one.geometric_mean_kbps, base) for base in (stock, alone)),
            ]
            for label, one in zip(labels, columns, strict=True)
        ),
        left=1,
    )


def save_csv(result: Ns3Result, path: Path) -> None:
    """One row for each scheduler and user."""
    keys = [key for key, _, _ in _FIGURES]
    rows: list[list[object]] = [["scheduler", "user", "home", *keys]]
    for name, column in result.schedulers.items():
        fields = (result.users, result.homes, *(getattr(column, key) for key in keys))
        rows += [[name, *values] for values in zip(*fields, strict=True)]
    write_csv(path, rows)


def save_plot(result: Ns3Result, path: Path) -> None:
    import matplotlib

    from bcpfs.lab.figures.bench import COLOURS, STYLE, panels

    colours = {STOCK: COLOURS[0], ALONE: COLOURS[5], POOLED: COLOURS[1], POLICY: COLOURS[2]}
    places, width = np.arange(len(result.users)), 0.8 / len(result.schedulers)
    with matplotlib.rc_context(STYLE):
        figure, plots = panels(
            _title(result), rows=3, size_in=(min(max(8, len(places) / 4), 60), 7.5)
        )
        for plot, (key, heading, _) in zip(plots, _FIGURES, strict=True):
            for index, (name, column) in enumerate(result.schedulers.items()):
                values, left = np.array(getattr(column, key), float), places - 0.4 + index * width
                plot.bar(
                    left, values, width, align="edge", color=colours[name], label=_LABELS[name]
                )
            plot.set(ylabel=heading, xticks=[])
        names = [f"{user}, {home}" for user, home in zip(result.users, result.homes, strict=True)]
        plots[-1].set_xticks(places, names, rotation=90)
        figure.legend(*plots[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.savefig(path)
