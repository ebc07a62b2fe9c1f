"""Throughput: simulation against the paper's two solutions and the true fixed point."""

from typing import NamedTuple

import numpy as np

from bcpfs import theory
from bcpfs.lab.figures.bench import COLOURS, GREY, Bench, Sheet, key, means_of, panels
from bcpfs.lab.run import Run
from bcpfs_radio.scenario.settings import Scenario


class UserRow(NamedTuple):
    rate_model: str
    operators: int
    delta: float
    user: int
    mean_snr_db: float
    simulated_kbps: float
    accurate_kbps: float
    simplified_kbps: float
    fixed_point_kbps: float


class SpreadRow(NamedTuple):
    rate_model: str
    operators: int
    delta: float
    simulated_kbps: float  # each a mean over the users
    accurate_kbps: float
    simplified_kbps: float
    fixed_point_kbps: float
    accurate_worst_error: float  # of any one user, relative to the fixed point


def _solutions_kbps(scenario: Scenario) -> list[list[float]]:
    snr = means_of(scenario)
    solved = theory.accurate_bps(snr), theory.simplified_bps(snr)
    return [(bps / 1000).tolist() for bps in (*solved, theory.fixed_point_bps(snr, "linear"))]


def per_user(bench: Bench) -> Sheet:
    cases = [(operators, delta) for operators in (2, 5) for delta in (0.05, 0.1)]
    scenarios = [bench.scenario(40_000, operators=k, users=10, delta=delta) for k, delta in cases]
    results = bench.simulate(map(Run, scenarios))
    figure, axes = panels(
        "Each user's throughput (10 users per operator, linear rates)", 2, 2, (10, 7)
    )
    rows: list[UserRow] = []
    for case, scenario, result, plot in zip(cases, scenarios, results, axes, strict=True):
        snr_db = (10 * np.log10(means_of(scenario).mean(axis=0))).tolist()
        columns = zip(snr_db, result.throughput_kbps, *_solutions_kbps(scenario), strict=True)
        own = [UserRow("linear", *case, user, *cells) for user, cells in enumerate(columns, 1)]
        rows += own
        own.sort(key=lambda row: row.mean_snr_db)
        rank = range(1, len(own) + 1)
        plot.plot(
            rank, [r.simulated_kbps for r in own], "o", c=GREY, mfc="none", label="simulation"
        )
        plot.plot(rank, [r.accurate_kbps for r in own], c=COLOURS[0], label="accurate solution")
        simplified = [r.simplified_kbps for r in own]
        plot.plot(rank, simplified, "--", c=COLOURS[1], label="simplified solution")
        plot.set(xlabel="User, by mean SNR", ylabel="Throughput (kbit/s)", ylim=0)
        plot.set_title("K = {}, δ = {}".format(*case))
        plot.locator_params(axis="x", integer=True)
    axes[0].legend()
    return Sheet(figure, rows)


def against_spread(bench: Bench) -> Sheet:
    sizes = (2, 3, 4)
    cases = [(operators, step / 10) for operators in sizes for step in range(6)]
    scenarios = [bench.scenario(24_000, operators=k, users=10, delta=delta) for k, delta in cases]
    rows = []
    results = bench.simulate(map(Run, scenarios))
    for case, scenario, result in zip(cases, scenarios, results, strict=True):
        accurate, simplified, fixed = _solutions_kbps(scenario)
        columns = (result.throughput_kbps, accurate, simplified, fixed)
        worst = float(np.abs(np.divide(accurate, fixed) - 1).max())
        rows.append(SpreadRow._make(["linear", *case, *np.mean(columns, axis=1).tolist(), worst]))

    title = "Throughput against the spread δ of a user's channels (N = 10, linear rates)"
    figure, (mean, error) = panels(title, 1, 2, (10.5, 4.6))
    for operators, colour in zip(sizes, COLOURS, strict=False):
        own = [row for row in rows if row.operators == operators]
        delta = [row.delta for row in own]
        mean.plot(delta, [row.simulated_kbps for row in own], "o", c=colour, mfc="none")
        mean.plot(delta, [row.fixed_point_kbps for row in own], c=colour)
        mean.plot(delta, [row.accurate_kbps for row in own], ":", c=colour)
        mean.plot(delta, [row.simplified_kbps for row in own], "--", c=colour)
        corner = (0, own[0].simplified_kbps)
        mean.annotate(f"K = {operators}", corner, (0, 8), textcoords="offset points", color=colour)
        worst_percent = [100 * row.accurate_worst_error for row in own]
        error.plot(delta, worst_percent, ":.", c=colour, label=f"K = {operators}")
    mean.set(xlabel="δ", ylabel="Mean throughput per user (kbit/s)")
    error.set(xlabel="δ", ylabel="Worst user's error (%)")
    error.set_title("The accurate solution against the true fixed point")
    keys = [
        key("simulation", marker="o", mfc="none", ls=""),
        key("true fixed point"),
        key("accurate solution", ls=":"),
        key("simplified solution", ls="--"),
    ]
    mean.legend(handles=keys, loc="center left", bbox_to_anchor=(0, 0.33))
    error.legend()
    return Sheet(figure, rows)
