"""The price of delay where the channel holds still for a slot: the formula against simulation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bcpfs import theory
from bcpfs.lab.figures.bench import COLOURS, GREY, Bench, Sheet, key, means_of, panels
from bcpfs.lab.results import SimulationResult
from bcpfs.lab.run import Run
from bcpfs_radio.scenario.settings import Scenario

_OPERATORS, _USERS = 4, 10
_SIZE = {"operators": _OPERATORS, "users_per_operator": _USERS}
_SPEEDS_KMH = (1, 3, 10, 30)
_DELAYS_MS = (0.5, 220.0)
_PARTS_OF_BREAK_EVEN = (0.3, 0.65, 1.0, 1.5, 2.2)


class FrozenRow(NamedTuple):
    rate_model: str
    source: str  # formula, break-even or simulation
    speed_kmh: float
    delay_ms: float
    correlation: float
    pooling_gain: float | None
    delivered_over_mean_rate: float
    slots: int | None = None


def against_formula(bench: Bench) -> Sheet:
    limits_ms = {v: theory.break_even_delay_ms(**_SIZE, speed_kmh=v) for v in _SPEEDS_KMH}
    rows = [_formula("break-even", speed, limit_ms) for speed, limit_ms in limits_ms.items()]
    for speed, limit_ms in limits_ms.items():
        # Past J0's first zero, at 2.4 times the limit, the gain only ripples far below zero.
        delays_ms = np.geomspace(_DELAYS_MS[0], 2.4 * limit_ms, 80).tolist()
        rows += [_formula("formula", speed, delay_ms) for delay_ms in delays_ms]
    runs = [
        Run(_scenario(bench, 8000, speed), delay_ms=part * limit_ms)
        for speed, limit_ms in limits_ms.items()
        for part in _PARTS_OF_BREAK_EVEN
    ]
    rows += map(_simulated, runs, bench.simulate(runs))

    title = f"Delay on a frozen radio ({_OPERATORS} operators × {_USERS} users, linear rates)"
    figure, (gain, check) = panels(title, 1, 2, (11.5, 5))
    gain.get_gridspec().set_width_ratios([1.9, 1])  # type: ignore[union-attr]
    _draw_gain(gain, rows)
    _draw_check(check, rows)
    return Sheet(figure, rows)


def _scenario(bench: Bench, slots: int, speed_kmh: float) -> Scenario:
    return bench.scenario(slots, operators=_OPERATORS, users=_USERS, delta=0, speed_kmh=speed_kmh)


def _formula(source: str, speed_kmh: float, delay_ms: float) -> FrozenRow:
    rho = theory.correlation(delay_ms, speed_kmh)
    gain = theory.delayed_pooling_gain(**_SIZE, delay_ms=delay_ms, speed_kmh=speed_kmh)
    delivered = theory.delayed_diversity(_OPERATORS * _USERS, rho)
    return FrozenRow("linear", source, speed_kmh, delay_ms, rho, gain, delivered)


def _simulated(run: Run, result: SimulationResult) -> FrozenRow:
    mean_kbps = theory.mean_rate_bps(means_of(run.scenario)[0], "linear") / 1000
    delivered = float(np.divide(result.throughput_kbps, mean_kbps).sum()) / _OPERATORS
    return _formula("simulation", run.scenario.speed_kmh or 0, run.delay_ms)._replace(
        pooling_gain=result.pooling_gain, delivered_over_mean_rate=delivered, slots=result.slots
    )


def _columns(
    rows: Sequence[FrozenRow], source: str, speed_kmh: float, *fields: str
) -> list[list[float]]:
    chosen = [row for row in rows if (row.source, row.speed_kmh) == (source, speed_kmh)]
    return [[getattr(row, field) for row in chosen] for field in fields]


def _draw_gain(plot: Axes, rows: Sequence[FrozenRow]) -> None:
    plot.axhspan(-100, 0, color="#F3F3F3", zorder=0)
    plot.axhline(0, c=GREY, lw=0.8)
    keys = []
    for speed, colour in zip(_SPEEDS_KMH, COLOURS, strict=False):
        fields = ("delay_ms", "pooling_gain")
        plot.plot(*_columns(rows, "formula", speed, *fields), c=colour, lw=1.4)
        plot.plot(*_columns(rows, "simulation", speed, *fields), "o", c=colour, mfc="white", ms=5)
        (limit_ms,) = _columns(rows, "break-even", speed, "delay_ms")[0]
        plot.annotate(
            f"{limit_ms:.1f} ms", (limit_ms, 0), (5, 5), textcoords="offset points", color=colour
        )
        keys.append(key(f"{speed} km/h", color=colour))
    keys.append(key("simulation", marker="o", mfc="white", ms=5, ls=""))
    plot.set(xscale="log", xlim=_DELAYS_MS, ylim=(-47, 21))
    plot.xaxis.set_major_formatter("{x:g}")
    plot.set(
        xlabel="Delay from report to grant (ms)", ylabel="Pooling gain, Σ ln(pooled / isolated)"
    )
    plot.set_title("Pooling stops paying where a curve crosses zero")
    plot.legend(handles=keys, loc="lower left")


def _draw_check(plot: Axes, rows: Sequence[FrozenRow]) -> None:
    rho = np.linspace(-0.1, 1, 60)
    users = _OPERATORS * _USERS
    formula = [theory.delayed_diversity(users, each) for each in rho]
    plot.plot(rho, formula, c=GREY, label="ρ²·ω(KN) + 1 − ρ²")
    plot.axhline(theory.harmonic(_USERS), c=GREY, ls="--", lw=1, label="isolated PF: ω(N)")
    for speed, colour in zip(_SPEEDS_KMH, COLOURS, strict=False):
        points = _columns(rows, "simulation", speed, "correlation", "delivered_over_mean_rate")
        plot.plot(*points, "o", c=colour, mfc="none", ms=5)
    plot.set(xlabel="ρ = J₀(2π · Doppler shift · delay)", ylabel="Delivered rate over mean rate")
    plot.set_title("The formula against simulation")
    plot.legend(loc="upper left")
