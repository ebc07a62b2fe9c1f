"""What only an emulator knows: throughput delivered, its baselines, and latency at the O-DU."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from bcpfs_ledger.encoding import Count, Name
from bcpfs_ledger.validators import MAX_OPERATORS
from bcpfs_node.schema.core import Input

MAX_SAMPLE = 120
_MAX_MAPPED_CELLS = 1024

Figure = Annotated[float, Meta(ge=0, le=1e15)]
Gain = Annotated[float, Meta(ge=-1e15, le=1e15)]


class Throughputs(Input, frozen=True, kw_only=True):
    """Means since the run began, or since the region's mode or fairness last changed."""

    throughput_kbps: Figure
    isolated_throughput_kbps: Figure
    """With each operator alone, on the same fading."""
    theory_throughput_kbps: Figure | None = None


class UserThroughputs(Throughputs, frozen=True, kw_only=True):
    user: Name


class Latency(Input, frozen=True):
    p50: Figure
    p99: Figure


class MappedCell(Input, frozen=True, array_like=True, gc=False):
    operator: Name
    id: Count
    east_m: Gain
    north_m: Gain
    azimuth_deg: Figure
    crowds: Annotated[list[Figure], Meta(max_length=MAX_OPERATORS)]
    """Its users with data lately, for each of the city's `homes`."""


class CitySpeeds(Input, frozen=True):
    """User-perceived throughput: its geometric mean and 5th percentile, steered and alone."""

    mbps: Figure | None
    isolated_mbps: Figure | None
    p5_mbps: Figure | None
    isolated_p5_mbps: Figure | None


class CityMeasurements(Input, frozen=True, kw_only=True):
    homes: Annotated[list[Name], Meta(max_length=MAX_OPERATORS)]
    cells: Annotated[list[MappedCell], Meta(max_length=_MAX_MAPPED_CELLS)]
    speeds: CitySpeeds
    operator_speeds: Annotated[dict[Name, CitySpeeds], Meta(max_length=MAX_OPERATORS)]


class Measurements(Input, frozen=True, kw_only=True):
    """An emulator's own word on one region. It is shown on the dashboard, and enters no block."""

    slots: Count
    users: Count
    mean: Throughputs
    """Over all the users."""
    sample: Annotated[list[UserThroughputs], Meta(max_length=MAX_SAMPLE)]
    pooling_gain: Gain | None = None
    operator_gains: Annotated[dict[Name, Gain], Meta(max_length=MAX_OPERATORS)] | None = None
    """By home: its users' gain over going alone, where 0.4 is 40%."""
    on_time_fraction: Annotated[float, Meta(ge=0, le=1)] | None = None
    """Of the O-DUs' latest slots, those that were pooled."""
    latency_ms: Latency | None = None
    """From report sent to grant verified, lately."""
    city: CityMeasurements | None = None
    """In steering."""


def measurements_of(
    *,
    slots: int,
    users: Sequence[str],
    throughput_kbps: ArrayLike,
    isolated_throughput_kbps: ArrayLike,
    theory_throughput_kbps: ArrayLike | None = None,
    pooling_gain: float | None = None,
    operator_gains: Mapping[str, float | None] | None = None,
    on_time_fraction: float | None = None,
    latencies_ms: ArrayLike = (),
) -> Measurements:
    """From one value per user. Of more than `MAX_SAMPLE` users, an even sample is kept."""
    pooled, isolated = np.asarray(throughput_kbps), np.asarray(isolated_throughput_kbps)
    theory = None if theory_throughput_kbps is None else np.asarray(theory_throughput_kbps)
    count, latencies = len(users), np.asarray(latencies_ms)
    return Measurements(
        slots=slots,
        users=count,
        mean=Throughputs(
            throughput_kbps=float(pooled.sum()) / max(count, 1),
            isolated_throughput_kbps=float(isolated.sum()) / max(count, 1),
            theory_throughput_kbps=None if theory is None else float(theory.sum()) / max(count, 1),
        ),
        sample=[
            UserThroughputs(
                user=users[place],
                throughput_kbps=float(pooled[place]),
                isolated_throughput_kbps=float(isolated[place]),
                theory_throughput_kbps=None if theory is None else float(theory[place]),
            )
            for place in sample_places(count)
        ],
        pooling_gain=None if pooling_gain is None else float(pooling_gain),
        operator_gains=None
        if operator_gains is None
        else {home: float(gain) for home, gain in operator_gains.items() if gain is not None},
        on_time_fraction=None if on_time_fraction is None else float(on_time_fraction),
        latency_ms=Latency(*np.percentile(latencies, (50, 99)).tolist())
        if latencies.size
        else None,
    )


def sample_places(count: int) -> list[int]:
    size = min(count, MAX_SAMPLE)
    return [step * count // size for step in range(size)]
