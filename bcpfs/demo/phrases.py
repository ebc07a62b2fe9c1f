"""The phrases that the live view and the summary share."""

import math

from bcpfs_radio.city.results import SchemeFigures
from bcpfs_radio.live.results import RadioResult
from bcpfs_radio.world import World

ANSWERS = {"paper": "grant", "instant": "weights", "steering": "figures"}
"""What a report brings back in each mode."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(fraction: float) -> str:
    """Rounded down, so that only all is 100%."""
    return f"{math.floor(fraction * 1000 + 1e-9) / 10:g}%"


def change(pooled: float, isolated: float) -> str:
    return signed(pooled / isolated - 1 if isolated else None)


def title(world: World, result: RadioResult) -> str:
    scenario = world.scenario
    parts = [counted(len(set(result.homes)), "operator"), counted(len(result.users), "user")]
    if len(world.regions) > 1:
        parts.append(counted(len(world.regions), "region"))
    parts.append(f"{scenario.slot_ms} ms slots{' in lockstep' if scenario.lockstep else ''}")
    if result.city:
        return (
            f"BC-PFS: {', '.join(parts)}, steering in {counted(round(result.city.cells), 'cell')}"
        )
    if result.mode == "instant":
        parts.append("instant mode")
    if scenario.is_by_tti:
        parts.append(f"{scenario.tti_length_ms:g} ms TTIs")
    if scenario.subband_count > 1:
        parts.append(f"{scenario.subbands} subbands")
    if result.fairness == "operators":
        parts.append("fair between operators")
    parts.append(
        "solidity profile" if scenario.profile == "solidity" else f"{scenario.model} rates"
    )
    return "BC-PFS: " + ", ".join(parts)


def certified(result: RadioResult) -> str:
    if result.on_time_fraction is None:
        return "none answered yet"
    if result.mode != "paper" and result.pooled_fraction is not None:
        what = "TTIs on valid weights" if result.mode == "instant" else "slots on fresh figures"
        return f"{result.certified_slots:,} certified, {percent(result.pooled_fraction)} of {what}"
    on_time = percent(result.on_time_fraction)
    return f"{result.certified_slots:,} certified, {on_time} of grants on time"


def latency(result: RadioResult) -> str:
    ms = result.latency_ms
    answer = ANSWERS[result.mode]
    if ms.p50 is None:
        return "no grant was verified" if answer == "grant" else f"no {answer} were verified"
    return f"p50 {ms.p50:.1f} ms, p99 {ms.p99:.1f} ms, from report to verified {answer}"


def decisions(result: RadioResult) -> str | None:
    us = result.decision_us
    return None if us.p50 is None else f"p50 {us.p50:.1f} µs, p99 {us.p99:.1f} µs, for one TTI"


def signed(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:+.0%}"


def ageing(result: RadioResult) -> str | None:
    """Nothing to say if no channel moved between a report and its grant."""
    fraction = result.realised_rate_fraction
    if fraction is None or fraction == 1:
        return None
    return f"when grants arrived, the channel bore {percent(fraction)} of their rate"


def speeds(city: SchemeFigures | None, isolated_city: SchemeFigures | None) -> list[list[str]]:
    """A city's table, with its headings: each operator's users, alone and steered."""
    assert city and isolated_city
    alone, steered = (
        {**figures.operator_upt_mbps, "all users": figures.upt_mbps}
        for figures in (isolated_city, city)
    )
    rows = [["Mbit/s", "alone", "steered", "gain", "5th percentile alone", "steered", "gain"]]
    for name, upt in steered.items():
        means = _compared(alone[name].geometric_mean, upt.geometric_mean)
        rows.append([name, *means, *_compared(alone[name].p5, upt.p5)])
    return rows


def _compared(alone_mbps: float | None, mbps: float | None) -> list[str]:
    if not (alone_mbps and mbps):
        return ["-"] * 3
    return [f"{alone_mbps:.1f}", f"{mbps:.1f}", change(mbps, alone_mbps)]


def gain(result: RadioResult) -> str:
    if result.upt_mbps and result.isolated_upt_mbps:
        alone, steered, more = _compared(
            result.isolated_upt_mbps.geometric_mean, result.upt_mbps.geometric_mean
        )
        edge = f"{signed(result.p5_gain)} at the 5th percentile"
        return f"users get {steered} Mbit/s against {alone} alone ({more}), and {edge}"
    pooled, isolated = sum(result.throughput_kbps), sum(result.isolated_throughput_kbps)
    text = f"{pooled:,.1f} kbit/s against {isolated:,.1f} isolated ({change(pooled, isolated)})"
    if result.pooling_gain is None:
        return text
    return f"{text}, gain {result.pooling_gain:.2f}, or {signed(result.mean_gain)} per user"


def progress(result: RadioResult) -> str:
    p50_ms = result.latency_ms.p50
    delay = "" if p50_ms is None else f", p50 {p50_ms:.1f} ms"
    return f"{counted(result.slots, 'slot')}: {certified(result)}{delay}; {gain(result)}"
