"""A picture of a run: where each operator's users gain, and every scheme's speeds."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Polygon
from matplotlib.ticker import LogLocator
from scipy.ndimage import gaussian_filter

from bcpfs.lab.run import ALL_CARRIERS, BEST_SIGNAL, ISOLATED, POOLED, ROAMING
from bcpfs_radio.city.model import City
from bcpfs_radio.city.sites import Sites
from bcpfs_radio.city.speeds import BIN_EDGES_MBPS, Speeds
from bcpfs_radio.model.fading import Floats

LOOKS = {  # label, colour, line
    POOLED: ("steering", "#D55E00", "-"),
    ISOLATED: ("going alone", "#0072B2", "-"),
    ROAMING: ("roaming in holes", "#56B4E9", ":"),
    BEST_SIGNAL: ("best signal, no chain", "#009E73", "--"),
    ALL_CARRIERS: ("all carriers at once", "#777777", "-."),
}
_MOST_MAPS = 6
_TICKS = (-0.9, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 1, 2, 4, 9, 24)


def draw_city(
    city: City, operators: Sequence[str], speeds: Mapping[str, Speeds], path: Path
) -> None:
    """Measured drives have no map."""
    figure = Figure(figsize=(12, 5.6) if city.sites else (6.5, 5), layout="constrained")
    curves: Figure | SubFigure = figure
    if city.sites:
        grid = figure.add_gridspec(1, 2, width_ratios=(1.25, 1))
        maps, curves = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        _draw_maps(maps, city.sites, operators[:_MOST_MAPS], speeds[POOLED], speeds[ISOLATED])
    _draw_distributions(curves.subplots(), speeds)
    curves.suptitle("Speed of a download" if city.load_mbps.any() else "Throughput of a user")
    figure.savefig(path, dpi=110)


def _draw_maps(
    figure: SubFigure, sites: Sites, operators: Sequence[str], pooled: Speeds, alone: Speeds
) -> None:
    # In logarithms, so that half the speed is as far from white as twice the speed.
    gains = [_smoothed(pooled, k) - _smoothed(alone, k) for k in range(len(operators))]
    known = np.extract(np.isfinite(gains), gains)
    most = max(0.25, float(np.percentile(np.abs(known), 99)) if known.size else 0)
    colours = ScalarMappable(Normalize(-most, most), "RdBu")
    east, north = sites.area.outline_m.real, sites.area.outline_m.imag
    extent = (east.min(), east.max(), north.min(), north.max())
    columns = math.ceil(math.sqrt(len(operators)))
    panels = figure.subplots(math.ceil(len(operators) / columns), columns, squeeze=False).ravel()
    for axes in panels:
        axes.set_axis_off()
    for k, (name, gain, axes) in enumerate(zip(operators, gains, panels, strict=False)):
        outline = Polygon(np.column_stack([east, north]), fill=False, color="#444444", lw=0.6)
        axes.add_patch(outline)
        image = axes.imshow(
            gain,
            colours.cmap,
            colours.norm,
            interpolation="bilinear",
            origin="lower",
            extent=extent,
        )
        image.set_clip_path(outline)
        own, rivals = sites.position_m[sites.operator == k], sites.position_m[sites.operator != k]
        axes.plot(rivals.real, rivals.imag, ".", color="#E69F00", ms=3, label="rivals' sites")
        axes.plot(own.real, own.imag, "^", color="black", ms=4, label="its own sites")
        mbps, alone_mbps = pooled.geometric_mean(k), alone.geometric_mean(k)
        overall = f": {mbps / alone_mbps - 1:+.0%}" if mbps and alone_mbps else ""
        axes.set_title(name + overall, fontsize=10)
    scale = figure.colorbar(colours, ax=panels, shrink=0.8, label="Gain over going alone")
    scale.set_ticks(np.log1p(_TICKS).tolist(), labels=[f"{tick:+.0%}" for tick in _TICKS])
    scale.ax.set_ylim(max(known.min(initial=0), -most), most)
    figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(f"Where each operator's users gain, across {np.ptp(east) / 1000:.1f} km")


def _smoothed(speeds: Speeds, home: int) -> Floats:
    """The mean of ln(speed) around each square of the map; NaN where few users were counted."""
    logs, counts = (gaussian_filter(sums[home], 0.9) for sums in speeds.map_logs())
    means: Floats = logs / np.where(counts > 0.05 * counts.mean(), counts, np.nan)
    return means


def _draw_distributions(axes: Axes, speeds: Mapping[str, Speeds]) -> None:
    for name, each in speeds.items():
        label, colour, line = LOOKS[name]
        below = 100 * each.counts.sum(axis=0).cumsum() / max(each.counts.sum(), 1)
        mbps, p5 = each.geometric_mean() or 0, each.percentile(5) or 0
        axes.semilogx(
            BIN_EDGES_MBPS[1:], below, line, c=colour, label=f"{label}: {mbps:.1f} / {p5:.1f}"
        )
    slowest = speeds[ISOLATED].percentile(0.5) or 1
    fastest = max(each.percentile(99.9) or 100 for each in speeds.values())
    axes.set(xlim=(slowest / 1.2, 1.2 * fastest), ylim=(0, 100))
    axes.set(xlabel="Mbit/s", ylabel="Part that is slower (%)")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.legend(
        title="Geometric mean / 5th percentile", frameon=False, fontsize=9, loc="upper left"
    )
    axes.grid(alpha=0.25, which="both")
    axes.spines[["top", "right"]].set_visible(False)
