"""A scheme's figures, as simulations and live runs report them. None stands for nothing counted."""

from collections.abc import Sequence
from typing import Any

import msgspec

from bcpfs_radio.city.scheme import CityScheme
from bcpfs_radio.city.speeds import Speeds


class Upt(msgspec.Struct, frozen=True):
    """User-perceived throughput: a file's bits, over the time from its arrival to its end."""

    geometric_mean: float | None
    p5: float | None
    p50: float | None


class SchemeFigures(msgspec.Struct, frozen=True, kw_only=True):
    """Where the only traffic is full buffers, their users' throughputs stand in for UPT."""

    upt_mbps: Upt
    operator_upt_mbps: dict[str, Upt]  # of each one's own users
    mean_gain: float | None  # in UPT over going alone
    p5_gain: float | None
    operator_gains: dict[str, float | None]
    full_buffer_mbps: float | None  # the geometric mean of those users' throughputs
    busy_fraction: float | None  # of its time and band, in which the mean cell sent
    operator_busy_fractions: dict[str, float | None]
    guest_fraction: float | None  # of all bits, those that a rival carried
    moves_per_minute: float | None  # for each cell: to another operator, before a file or in one
    handovers_per_minute: float | None  # for each cell: within an operator, in a file
    given_up_fraction: float | None
    files: float  # that were counted
    seconds: float
    cells: float
    load_mbps: float  # of files, offered to the mean cell


def speeds_of(scheme: CityScheme) -> Speeds:
    return scheme.experience.files if scheme.city.load_mbps.any() else scheme.full_buffer_speeds()


def figures_of(scheme: CityScheme, isolated: CityScheme, operators: Sequence[str]) -> SchemeFigures:
    """So far; during the warm-up, of the warm-up."""
    speeds, alone, seen = speeds_of(scheme), speeds_of(isolated), scheme.experience
    files, cell_minutes = int(seen.files.counts.sum()), len(seen.busy_s) * seen.seconds / 60
    return SchemeFigures(
        upt_mbps=_upt(speeds, slice(None)),
        operator_upt_mbps={name: _upt(speeds, k) for k, name in enumerate(operators)},
        mean_gain=_gain(speeds.geometric_mean(), alone.geometric_mean()),
        p5_gain=_gain(speeds.percentile(5), alone.percentile(5)),
        operator_gains={
            name: _gain(speeds.geometric_mean(k), alone.geometric_mean(k))
            for k, name in enumerate(operators)
        },
        full_buffer_mbps=scheme.full_buffer_speeds().geometric_mean(),
        busy_fraction=_ratio(seen.busy_s.mean(), seen.seconds),
        operator_busy_fractions={
            name: _ratio(seen.busy_s[cells].mean(), seen.seconds)
            for name, cells in zip(operators, scheme.city.cells_of, strict=True)
        },
        guest_fraction=_ratio(seen.guest_bits, seen.user_bits.sum()),
        moves_per_minute=_ratio(seen.moves, cell_minutes),
        handovers_per_minute=_ratio(seen.handovers, cell_minutes),
        given_up_fraction=_ratio(seen.given_up, files),
        files=files,
        seconds=round(seen.seconds, 3),
        cells=len(seen.busy_s),
        load_mbps=float(scheme.city.load_mbps[scheme.city.cell_operator].mean()),
    )


def headline(pooled: SchemeFigures, isolated: SchemeFigures) -> dict[str, Any]:
    """The keys that every result of a city has at its top."""
    return {
        "upt_mbps": pooled.upt_mbps,
        "isolated_upt_mbps": isolated.upt_mbps,
        "mean_gain": pooled.mean_gain,
        "p5_gain": pooled.p5_gain,
        "operator_gains": pooled.operator_gains,
        "busy_fraction": pooled.busy_fraction,
        "isolated_busy_fraction": isolated.busy_fraction,
    }


def _upt(speeds: Speeds, home: int | slice) -> Upt:
    return Upt(speeds.geometric_mean(home), speeds.percentile(5, home), speeds.percentile(50, home))


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _gain(mbps: float | None, alone_mbps: float | None) -> float | None:
    return mbps / alone_mbps - 1 if mbps and alone_mbps else None
