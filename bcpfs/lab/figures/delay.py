"""The price of consensus in both modes, against operators who decide alone in every TTI."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bcpfs.lab.figures.bench import COLOURS, GREY, Bench, Sheet, key, panels
from bcpfs.lab.results import SimulationResult
from bcpfs.lab.run import CENTRAL, Run
from bcpfs_contracts.common.genesis import Mode
from bcpfs_ledger.errors import VerificationError
from bcpfs_radio.scenario.settings import Scenario

_SLOTS, _LIVE_SLOTS = 600, 300
_LOOKS = {1: (COLOURS[3], "D"), 3: (COLOURS[0], "o"), 30: (COLOURS[2], "s"), 120: (COLOURS[1], "^")}
"""By speed in km/h: a colour and a marker."""
_DELAYS_MS: dict[Mode, tuple[int, ...]] = {
    "paper": (1, 10, 25, 50, 100, 300),
    # Up to a slot a delay changes nothing, and past 950 ms the weights come too old to use.
    "instant": (1, 100, 300, 950, 1000, 2000),
}
_CSI_AGES_MS = (0.5, 1, 2, 4)
_LIVE: tuple[tuple[Mode, int], ...] = (("paper", 3), ("instant", 120))


class DelayRow(NamedTuple):
    rate_model: str
    source: str  # simulation, csi-age, live, or live-twin
    mode: str
    speed_kmh: float | None
    delay_ms: float  # for a live run, the median from a report to its verified certificate
    csi_age_ms: float
    slots: int
    pooling_gain: float | None
    mean_gain: float | None
    pooled_fraction: float | None
    central_mean_gain: float | None = None
    on_time_fraction: float | None = None
    delay_p99_ms: float | None = None


def price_of_delay(bench: Bench) -> Sheet:
    rows = simulated(bench) + (live(bench) if bench.live else [])
    return Sheet(drawn(rows), rows)


def _scenario(
    bench: Bench, mode: Mode, speed_kmh: int, slots: int = _SLOTS, csi_age_ms: float = 0
) -> Scenario:
    settings = {"mode": mode, "speed_kmh": speed_kmh, "csi_age_ms": csi_age_ms}
    return bench.scenario(slots, rate_model="shannon", tti_ms=1, **settings)


def simulated(bench: Bench) -> list[DelayRow]:
    runs = [
        Run(_scenario(bench, mode, speed), delay_ms=delay_ms)
        for mode, delays_ms in _DELAYS_MS.items()
        for speed in _speeds(mode)
        for delay_ms in delays_ms
    ]
    runs += [
        Run(_scenario(bench, "instant", speed, csi_age_ms=age_ms), delay_ms=1)
        for speed in _speeds("instant")
        for age_ms in _CSI_AGES_MS
    ]
    return [
        _row("csi-age" if run.scenario.csi_age_ms else "simulation", run, result)
        for run, result in zip(runs, bench.simulate(runs), strict=True)
    ]


def _speeds(mode: Mode) -> list[int]:
    """The slowest is there to show where the paper's mode pays."""
    return list(_LOOKS)[mode == "instant" :]


def _row(source: str, run: Run, result: SimulationResult) -> DelayRow:
    return DelayRow(
        result.rate_model,
        source,
        result.mode,
        run.scenario.speed_kmh,
        run.delay_ms,
        result.csi_age_ms,
        result.slots,
        result.pooling_gain,
        result.mean_gain,
        result.pooled_fraction,
        result.schedulers[CENTRAL].mean_gain,
    )


def live(bench: Bench) -> list[DelayRow]:
    """A real-time run in each mode, and its twin: the same slots simulated at its delay."""
    from bcpfs.demo.run import run_demo

    rows = []
    for mode, speed in _LIVE:
        scenario = _scenario(bench, mode, speed, _LIVE_SLOTS)
        result = run_demo(scenario)
        if result.latency_ms.p50 is None:
            raise VerificationError("the live cluster certified nothing; --no-live leaves it out")
        run = Run(scenario, delay_ms=result.latency_ms.p50)
        twin = _row("live-twin", run, *bench.simulate([run]))
        measured = twin._replace(
            source="live",
            pooling_gain=result.pooling_gain,
            mean_gain=result.mean_gain,
            pooled_fraction=result.pooled_fraction,
            on_time_fraction=result.on_time_fraction,
            delay_p99_ms=result.latency_ms.p99,
        )
        rows += [measured, twin]
    return rows


def drawn(rows: Sequence[DelayRow]) -> Figure:
    title = "Gain over isolated PF that decides every 1 ms (4 operators × 10 users, 50 ms slots)"
    figure, (delay, age) = panels(title, 1, 2, (11.5, 5.2))
    delay.get_gridspec().set_width_ratios([2, 1])  # type: ignore[union-attr]
    for plot in (delay, age):
        plot.axhspan(-1, 0, color="#F3F3F3", zorder=0)
        plot.axhline(0, c=GREY, lw=0.8)
        plot.set_ylim(-0.72, 0.6)
        plot.yaxis.set_major_formatter(PercentFormatter(1))
    _draw_delay(delay, rows)
    _draw_age(age, rows)
    return figure


def _plot(plot: Axes, rows: Sequence[DelayRow], across: str, **look: Any) -> None:
    gains = [math.nan if row.mean_gain is None else row.mean_gain for row in rows]
    colour, marker = _LOOKS[round(rows[0].speed_kmh or 0)]
    look = {"color": colour, "marker": marker, "ms": 5, "lw": 1.4, **look}
    plot.plot([getattr(row, across) for row in rows], gains, **look)


def _draw_delay(plot: Axes, rows: Sequence[DelayRow]) -> None:
    simulations = [row for row in rows if row.source == "simulation"]
    for mode, look in (("paper", {"ls": "--", "mfc": "white"}), ("instant", {})):
        for speed in _LOOKS:
            if curve := [row for row in simulations if (row.mode, row.speed_kmh) == (mode, speed)]:
                _plot(plot, curve, "delay_ms", **look)
    plot.text(1, 0.5, "Instant mode: the chain certifies weights", fontweight="bold")
    plot.text(1, -0.52, "The paper's mode:\nthe chain certifies grants", fontweight="bold")
    plot.text(1050, 0.07, "too old:\neach serves\nits own", color=GREY, fontsize=9)
    keys = [key(f"{v} km/h", color=colour, marker=m, ms=5) for v, (colour, m) in _LOOKS.items()]
    measured = [row for row in rows if row.source == "live"]
    for row in measured:
        _plot(plot, [row], "delay_ms", marker="*", mec="k", ms=16, zorder=5)
    for row in (row for row in rows if row.source == "live-twin"):
        _plot(plot, [row], "delay_ms", marker="+", color="k", ms=7, zorder=6)
    if measured:
        least = min(row.pooled_fraction or 0 for row in measured)
        label = "live cluster" + (f", only {least:.0%} pooled" if least < 0.95 else "")
        keys.append(key(label, marker="*", mec="k", mfc="white", ms=12, ls=""))
        keys.append(key("its slots, simulated", marker="+", color="k", ls=""))
    plot.set(xscale="log", xlim=(0.85, 2600), title="Against the chain's delay")
    plot.xaxis.set_major_formatter("{x:g}")
    plot.set_xlabel("From a report to its verified certificate (ms)")
    plot.set_ylabel("Gain in users' throughput (geometric mean)")
    plot.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 0.14))


def _draw_age(plot: Axes, rows: Sequence[DelayRow]) -> None:
    undelayed = [row for row in rows if (row.mode, row.delay_ms) == ("instant", 1)]
    for speed in _speeds("instant"):
        curve = [row for row in undelayed if row.speed_kmh == speed]
        _plot(plot, curve, "csi_age_ms")
        central = [row._replace(mean_gain=row.central_mean_gain) for row in curve]
        _plot(plot, central, "csi_age_ms", marker="o", ls="", mfc="none", mec=GREY, ms=10, mew=0.7)
    plot.set(xlabel="Age of every scheduler's CSI (ms)", title="Instant mode against its own CSI")
    mark = key("one scheduler, with no chain", marker="o", ls="", mfc="none", ms=10, mew=0.7)
    plot.legend(handles=[mark], loc="lower left")
