"""What a simulation reports: means over its replications, and their 95% confidence intervals.

A field that ends in `ci95` is the half-width of Student's interval, and None for one replication.
"""

from collections.abc import Sequence
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from bcpfs.lab.run import ISOLATED, POOLED, Run, RunTotals
from bcpfs.theory import utility
from bcpfs_contracts.arithmetic.logarithm import Flags
from bcpfs_contracts.arithmetic.rates import Profile, RateModel
from bcpfs_contracts.common.genesis import Fairness, Mode
from bcpfs_radio.city.cells import SUBBANDS
from bcpfs_radio.city.results import SchemeFigures, Upt, headline
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.results import Throughput, drop_notes, mean_gain, pooling_gain
from bcpfs_radio.scenario.city import CitySettings


class SchedulerResult(msgspec.Struct, frozen=True, kw_only=True):
    throughput_kbps: list[float]  # per user
    throughput_kbps_ci95: list[float] | None
    total_kbps: float
    total_kbps_ci95: float | None
    utility: float | None  # Σ ln(bit/s); None if a user got nothing
    utility_ci95: float | None
    jain_index: float | None  # None if nobody got anything
    jain_index_ci95: float | None
    mean_gain: float | None  # the geometric mean of users' throughput over isolated, less 1
    mean_gain_ci95: float | None
    operator_gains: dict[str, float | None]  # the same, of each operator's own users
    operator_gains_ci95: dict[str, float | None] | None
    dropped_bits: int = 0  # at full buffers, and by users who left
    city: SchemeFigures | None = None  # in steering, where the gains above are those of these
    city_ci95: SchemeFigures | None = None


class SimulationResult(Throughput, frozen=True, kw_only=True):
    pooling_gain_ci95: float | None
    mean_gain: float | None  # these two are those of the pooled scheduler
    operator_gains: dict[str, float | None]
    pooled_fraction: float  # of the TTIs, those decided on a grant or on valid weights
    homes: list[str]  # each user's operator
    mode: Mode
    fairness: Fairness
    fairness_alpha: float
    tti_ms: float
    csi_age_ms: float
    subbands: int
    rate_model: RateModel
    profile: Profile
    seed: int
    replications: int
    delay_ms: float
    schedulers: dict[str, SchedulerResult]
    notes: list[str]  # what was assumed about the traces and the delay, and what was dropped
    dropped_bits: int = 0  # of the pooled scheduler
    intervals_over: Literal["fading", "users"] | None = None  # what the replications drew anew
    upt_mbps: Upt | None = None  # the rest is set in steering
    isolated_upt_mbps: Upt | None = None
    p5_gain: float | None = None
    busy_fraction: float | None = None
    isolated_busy_fraction: float | None = None


def jain_index(throughput: ArrayLike) -> float | None:
    """(Σx)² / (n · Σx²): 1 when all get the same, 1/n when one user gets everything."""
    values = np.asarray(throughput, np.float64)
    return float(values.sum() ** 2 / (values.size * (values**2).sum())) if values.any() else None


def summarise(run: Run, outcomes: Sequence[RunTotals]) -> SimulationResult:
    """Combine the replications of one run."""
    kbps = np.array([outcome.throughput_kbps for outcome in outcomes])  # [.., schedulers, users]
    scenario, homes = run.scenario, outcomes[0].homes
    dropped_bits = {
        name: round(np.mean([outcome.dropped_bits.get(name, 0) for outcome in outcomes]))
        for name in run.schedulers
    }
    offered_bits = float(np.mean([outcome.offered_bits for outcome in outcomes]))
    notes = dict.fromkeys(note for outcome in outcomes for note in outcome.notes)
    drawn: Literal["fading", "users"] = "users" if run.fresh_users or scenario.is_city else "fading"
    schedulers = {
        name: _scheduler(kbps[:, index], kbps[:, 1], homes, dropped_bits[name])
        for index, name in enumerate(run.schedulers)
    }
    gain, gain_ci95 = _estimate([pooling_gain(each[0], each[1]) for each in kbps])
    result = SimulationResult(
        slots=outcomes[0].slots,
        users=outcomes[0].users,
        throughput_kbps=schedulers[POOLED].throughput_kbps,
        isolated_throughput_kbps=schedulers[ISOLATED].throughput_kbps,
        pooling_gain=gain,
        pooling_gain_ci95=gain_ci95,
        mean_gain=schedulers[POOLED].mean_gain,
        operator_gains=schedulers[POOLED].operator_gains,
        pooled_fraction=float(np.mean([outcome.pooled_fraction for outcome in outcomes])),
        homes=homes,
        mode=scenario.mode,
        fairness=scenario.fairness,
        fairness_alpha=run.fairness_alpha,
        tti_ms=scenario.tti_length_ms,
        csi_age_ms=scenario.csi_age_ms,
        subbands=scenario.subband_count,
        rate_model=scenario.model,
        profile=scenario.profile,
        seed=scenario.seed,
        replications=len(outcomes),
        delay_ms=run.delay_ms,
        schedulers=schedulers,
        notes=[*notes, *drop_notes(dropped_bits[POOLED], offered_bits)],
        dropped_bits=dropped_bits[POOLED],
        intervals_over=drawn if len(outcomes) > 1 else None,
    )
    return _in_city(result, scenario.city, outcomes) if scenario.is_city else result


def _in_city(
    result: SimulationResult, settings: CitySettings, outcomes: Sequence[RunTotals]
) -> SimulationResult:
    """Files come at the same rate in every scheme, so a city's gains are of speed, not of bits."""
    means, schedulers = {}, {}
    for name, scheduler in result.schedulers.items():
        samples = msgspec.to_builtins([outcome.city[name] for outcome in outcomes])
        means[name] = mean = msgspec.convert(_estimates(samples, 0), SchemeFigures)
        width = msgspec.convert(_estimates(samples, 1), SchemeFigures) if samples[1:] else None
        schedulers[name] = msgspec.structs.replace(
            scheduler,
            mean_gain=mean.mean_gain,
            mean_gain_ci95=width.mean_gain if width else None,
            operator_gains=mean.operator_gains,
            operator_gains_ci95=width.operator_gains if width else None,
            city=mean,
            city_ci95=width,
        )
    gains = (outcome.city[POOLED].mean_gain for outcome in outcomes)
    logs = [None if gain is None else len(result.users) * np.log1p(gain) for gain in gains]
    gain, gain_ci95 = _estimate(logs)
    return msgspec.structs.replace(
        result,
        tti_ms=settings.step_ms,
        csi_age_ms=settings.csi_age_ms,
        subbands=SUBBANDS,
        schedulers=schedulers,
        pooling_gain=gain,
        pooling_gain_ci95=gain_ci95,
        **headline(means[POOLED], means[ISOLATED]),
    )


def _estimates(samples: Sequence[Any], part: int) -> Any:
    """The mean (0) or the half-width (1) of every number in tables of the same shape."""
    if isinstance(samples[0], dict):
        return {key: _estimates([each[key] for each in samples], part) for key in samples[0]}
    return _estimate(samples)[part]


def _scheduler(
    kbps: Floats, isolated_kbps: Floats, homes: list[str], dropped_bits: int
) -> SchedulerResult:
    """Both arrays are [replications, users]."""

    def gain_of(users: Flags | slice) -> tuple[float | None, float | None]:
        return _estimate(list(map(mean_gain, kbps[:, users], isolated_kbps[:, users])))

    gain, gain_ci95 = gain_of(slice(None))
    gains = {home: gain_of(np.array(homes) == home) for home in dict.fromkeys(homes)}
    total, total_ci95 = _estimate(kbps.sum(axis=1).tolist())
    logs, logs_ci95 = _estimate([utility(1000 * each) if each.all() else None for each in kbps])
    jain, jain_ci95 = _estimate([jain_index(each) for each in kbps])
    return SchedulerResult(
        throughput_kbps=kbps.mean(axis=0).tolist(),
        throughput_kbps_ci95=_half_width(kbps).tolist() if len(kbps) > 1 else None,
        total_kbps=total or 0.0,
        total_kbps_ci95=total_ci95,
        utility=logs,
        utility_ci95=logs_ci95,
        jain_index=jain,
        jain_index_ci95=jain_ci95,
        mean_gain=gain,
        mean_gain_ci95=gain_ci95,
        operator_gains={home: each[0] for home, each in gains.items()},
        operator_gains_ci95={k: each[1] for k, each in gains.items()} if len(kbps) > 1 else None,
        dropped_bits=dropped_bits,
    )


def _estimate(samples: Sequence[float | None]) -> tuple[float | None, float | None]:
    if None in samples:
        return None, None
    values = np.array(samples, np.float64)
    return float(values.mean()), float(_half_width(values)) if len(values) > 1 else None


def _half_width(samples: Floats) -> Floats:
    from scipy.special import stdtrit

    count = len(samples)
    width: Floats = stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(count)
    return width
