"""A picture of what was read from a trace."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bcpfs_radio.text import plot_path
from bcpfs_radio.traces.series import MeasuredTrace

_MOST_SERIES = 10
_MOST_POINTS = 5000


def plot_trace(trace: MeasuredTrace, path: Path) -> None:
    """Draw the first series against time. A missing value leaves a gap."""
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes, shown = figure.subplots(), trace.series[:_MOST_SERIES]
    for series in shown:
        times = np.arange(len(series.values)) if series.times_ms is None else series.times_ms / 1000
        step = -(-len(times) // _MOST_POINTS)
        axes.plot(times[::step], series.values[::step], ".-", linewidth=0.8, markersize=3)
    labels = [s.user[:40] + (f" on {s.operator[:20]}" if s.operator else "") for s in shown]
    for text in figure.legend(axes.lines, labels, loc="outside right upper").get_texts():
        text.set_parse_math(False)
    axes.set_title(f"{trace.format}: {len(shown)} of {len(trace.series):,} series")
    axes.set_xlabel("Row" if shown[0].times_ms is None else "Time (s)")
    axes.set_ylabel("CQI" if shown[0].quantity == "cqi" else "SNR (dB)")
    axes.grid(alpha=0.3)
    figure.savefig(plot_path(path))
