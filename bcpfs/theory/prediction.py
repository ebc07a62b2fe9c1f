"""Everything that theory says of one scenario, as `bcpfs theory` reports it."""

import math

import msgspec
import numpy as np

from bcpfs.theory import delay, paper
from bcpfs.theory.fixed_point import fixed_point_bps, isolated_fixed_point_bps
from bcpfs.theory.rayleigh import Floats, Model, mean_rate_bps, rate_variance
from bcpfs_ledger.errors import InputError
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world

MAX_LINKS = 20_000
"""The most (operator, user) pairs for which each user's throughput is solved."""


class FixedPoint(msgspec.Struct, frozen=True, kw_only=True):
    """The true long-run result in one rate model. Lists are per user; utilities are Σ ln(bit/s)."""

    mean_rate_kbps: list[list[float]]  # [operators][users]
    rate_std_kbps: list[list[float]]
    throughput_kbps: list[float]
    isolated_throughput_kbps: list[float]
    utility: float
    isolated_utility: float
    pooling_gain: float


class Solutions(msgspec.Struct, frozen=True, kw_only=True):
    """Throughput for the scenario's users. The paper's solutions are in the linear model."""

    users: list[str]
    mean_snr: list[list[float]]  # linear, [operators][users]
    simplified_kbps: list[float]
    accurate_kbps: list[float]
    linear: FixedPoint
    shannon: FixedPoint


class DelayCost(msgspec.Struct, frozen=True, kw_only=True):
    """In the linear model, with δ = 0."""

    speed_kmh: float
    carrier_ghz: float
    delay_ms: float
    correlation: float
    pooling_gain: float
    break_even_delay_ms: float | None  # None at rest, where no delay is too long


class Prediction(msgspec.Struct, frozen=True, kw_only=True):
    operators: int
    users_per_operator: int
    pooling_gain: float  # the paper's ψ(N, K): linear model, δ = 0
    throughput_ratio: float  # ω(KN) / ω(N): pooled over isolated, likewise
    utility: float  # the paper's U_coop and U_iso, as Σ ln(bit/s)
    isolated_utility: float
    solutions: Solutions | None  # None above MAX_LINKS
    delay: DelayCost | None  # None without a speed


def predict(scenario: Scenario | None = None, *, delay_ms: float = 0.0) -> Prediction:
    """Theory for a scenario's first region: the same users that a simulation or a demo gets."""
    scenario = scenario or Scenario()
    unmodelled = {
        "traces": scenario.traces,
        "channels without fading": scenario.fading == "none",
        "traffic other than full buffers": scenario.traffic.model != "full",
        "users who come and go": scenario.churn,
        "the cqi rate model": scenario.model == "cqi",
        "operators of unequal size": isinstance(scenario.users, tuple)
        and len(set(scenario.users)) > 1,
        "CSI that has aged (csi_age_ms)": scenario.csi_age_ms,
        "instant mode": scenario.mode == "instant",
        "a channel that fades within a slot (tti_ms)": scenario.ttis > 1,
        "subbands": scenario.subband_count > 1,
        "fairness between operators": scenario.fairness == "operators",
    }
    for what, given in unmodelled.items():
        if given:
            raise InputError(f"theory doesn't cover {what}; simulate instead")
    if delay_ms and scenario.speed_kmh is None:
        raise InputError("the cost of a delay depends on the users' speed: give speed_kmh too")

    region = build_world(msgspec.structs.replace(scenario, speed_kmh=None, regions=1)).regions[0]
    snr, bandwidth_hz = region.channel.mean_snr, scenario.bandwidth_hz
    isolated = paper.simplified_isolated_bps(snr, bandwidth_hz)
    simplified = paper.simplified_bps(snr, bandwidth_hz)
    operators, own = len(snr), len(region.users) // len(snr)
    solutions = None
    if snr.size <= MAX_LINKS:
        solutions = Solutions(
            users=region.users,
            mean_snr=snr.tolist(),
            simplified_kbps=(simplified / 1000).tolist(),
            accurate_kbps=(paper.accurate_bps(snr, bandwidth_hz) / 1000).tolist(),
            linear=_fixed_point(snr, "linear", bandwidth_hz),
            shannon=_fixed_point(snr, "shannon", bandwidth_hz),
        )
    return Prediction(
        operators=operators,
        users_per_operator=own,
        pooling_gain=paper.pooling_gain(operators=operators, users_per_operator=own),
        throughput_ratio=paper.harmonic(operators * own) / paper.harmonic(own),
        utility=paper.utility(simplified),
        isolated_utility=paper.utility(isolated),
        solutions=solutions,
        delay=_delay_cost(scenario, operators, own, delay_ms),
    )


def _fixed_point(snr: Floats, model: Model, bandwidth_hz: int) -> FixedPoint:
    pooled = fixed_point_bps(snr, model, bandwidth_hz)
    isolated = isolated_fixed_point_bps(snr, model, bandwidth_hz)
    return FixedPoint(
        mean_rate_kbps=(mean_rate_bps(snr, model, bandwidth_hz) / 1000).tolist(),
        rate_std_kbps=(np.sqrt(rate_variance(snr, model, bandwidth_hz)) / 1000).tolist(),
        throughput_kbps=(pooled / 1000).tolist(),
        isolated_throughput_kbps=(isolated / 1000).tolist(),
        utility=paper.utility(pooled),
        isolated_utility=paper.utility(isolated),
        pooling_gain=paper.utility(pooled / isolated),
    )


def _delay_cost(scenario: Scenario, operators: int, own: int, delay_ms: float) -> DelayCost | None:
    speed_kmh, carrier_ghz = scenario.speed_kmh, scenario.carrier_ghz
    if speed_kmh is None:
        return None
    limit_ms = delay.break_even_delay_ms(
        operators=operators, users_per_operator=own, speed_kmh=speed_kmh, carrier_ghz=carrier_ghz
    )
    return DelayCost(
        speed_kmh=speed_kmh,
        carrier_ghz=carrier_ghz,
        delay_ms=delay_ms,
        correlation=delay.correlation(delay_ms, speed_kmh, carrier_ghz),
        pooling_gain=delay.delayed_pooling_gain(
            operators=operators,
            users_per_operator=own,
            delay_ms=delay_ms,
            speed_kmh=speed_kmh,
            carrier_ghz=carrier_ghz,
        ),
        break_even_delay_ms=limit_ms if math.isfinite(limit_ms) else None,
    )
