"""From a run's record to its report."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from bcpfs.chaos.director import RunLog, radio_scenario
from bcpfs.chaos.episodes import Episode, byzantine, was_deposed
from bcpfs.chaos.service import ServiceQuality
from bcpfs.chaos.timeline import Kill, Timeline
from bcpfs.chaos.verdict.checker import Verdict, check
from bcpfs.chaos.verdict.gains import OperatorGain, gains_of, unfairness
from bcpfs.chaos.verdict.report import ChaosReport, FaultReport
from bcpfs.lab.simulation import simulate
from bcpfs_contracts.common.genesis import Rules


def judge(timeline: Timeline, record: RunLog, within_ms: float | None) -> ChaosReport:
    service, culprits = record.service(), byzantine(record.episodes)
    verdict = check(
        record.cluster,
        record.outcomes,
        culprits,
        record.certificates,
        record.transitions,
        record.reported,
    )
    faults = [_fault_report(episode, record, service) for episode in record.episodes]
    recoveries = [one.recovery_ms for one in faults if one.recovery_ms is not None]
    trouble = record.trouble or _outage(faults)
    failures = _failures(timeline, verdict, faults, culprits)
    if timeline.expect.steady and (lost := _honest_deposed(record, culprits)):
        failures.append(f"{lost} lost the lead, and was honest")
    began_s = record.episodes[0].began_s
    since = [one for slot in service.slots for one in slot.values() if one.due_s >= began_s]
    gains = _operator_gains(record, verdict, culprits, min((one.slot for one in since), default=0))
    failures += _losses(timeline, gains, service)
    if timeline.expect.seamless:
        failures += seams(faults, service.stray_slots)
    if trouble is not None and timeline.expect.recovered:
        failures.append(f"no recovery: {trouble}")
    if within_ms is not None and (longest_ms := max(recoveries, default=0)) > within_ms:
        failures.append(f"recovery took {longest_ms:,.0f} ms, over the limit of {within_ms:,g}")
    ideal_kbit, delivered_kbit = _throughput_kbit(timeline, service)
    return ChaosReport(
        scenario=timeline.name,
        passed=not failures,
        failures=failures,
        safe=verdict.is_safe,
        recovered=trouble is None,
        slots=len(service.slots),
        slot_ms=timeline.cluster.slot_ms,
        slots_lost=service.lost(record.episodes[0].began_s),
        recovery_ms=max(recoveries, default=None) if trouble is None else None,
        throughput_lost_kbit=round(ideal_kbit - delivered_kbit, 1) + 0.0,
        throughput_lost_fraction=round(1 - delivered_kbit / ideal_kbit, 4) + 0.0,
        strained=record.is_strained,
        stolen_fraction=record.stolen_fraction,
        leaders=[term.leader for term in record.terms],
        byzantine=culprits,
        blamed=sorted({one.operator for one in verdict.blame}),
        evidence=verdict.blame,
        suspected=verdict.suspected,
        faults=faults,
        checks=verdict.checks,
        mode=timeline.cluster.mode,
        fairness=timeline.cluster.fairness,
        pooled_fraction=round(sum(one.on_time for one in since) / max(len(since), 1), 4),
        takings=gains if any(one.abuses for one in record.episodes) else [],
    )


def _operator_gains(
    record: RunLog, verdict: Verdict, culprits: list[str], slot: int
) -> list[OperatorGain]:
    names = record.cluster.names
    honest = [name for name in names if name not in culprits]
    return gains_of(names, honest, record.homes, record.after_grace, verdict.bills, slot)


def _losses(
    timeline: Timeline, gains: list[OperatorGain], service: ServiceQuality
) -> Iterator[str]:
    expect, setup = timeline.expect, timeline.cluster
    if expect.fair:
        yield from unfairness(gains)
    if expect.pooled and (lost := unpooled_slots(service)):
        yield f"in {lost} slots, an O-DU whose node was alive had to serve its own users"
    for one in gains if expect.unpaid else ():
        if not one.is_honest and one.paid_slots > Rules(slot_ms=setup.slot_ms).max_age_slots + 1:
            yield f"{one.operator} was paid for {one.paid_slots} slots after it began"


def seams(faults: list[FaultReport], stray_slots: float) -> Iterator[str]:
    """The last upgrade's count runs to the end, so it includes the adoption."""
    restarts, upgrades = (
        sum(one.slots_lost for one in faults if one.fault == kind)
        for kind in ("restart", "upgrade")
    )
    if upgrades > restarts + stray_slots:
        yield f"the upgrades lost {upgrades} slots, and the restarts {restarts}"


def unpooled_slots(service: ServiceQuality) -> int:
    """Since the first fault. An O-DU reports through its own node, so only its death excuses it."""
    deaths = [one for one in service.episodes if isinstance(one.fault, Kill)]
    return replace(service, episodes=deaths, counts_late=False).lost(service.episodes[0].began_s)


def _in_ms(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds * 1000)


def _fault_report(episode: Episode, record: RunLog, service: ServiceQuality) -> FaultReport:
    began_s = episode.began_s
    return FaultReport(
        fault=episode.title,
        who=episode.who,
        victim=episode.victim,
        was_leader=episode.leader in episode.who,
        at_s=round(began_s - record.began_s, 2),
        for_s=round(episode.ended_s - began_s, 2) if episode.is_over else None,
        left_quorum=service.leaves_quorum(episode),
        slots_lost=service.lost(began_s, service.next_fault_s(began_s) - service.slot_s),
        recovery_ms=_in_ms(service.recovery_s(episode)),
        survived=service.has_survived(episode),
        rejoin_ms=_in_ms(service.rejoin_s(episode)),
        deposed=was_deposed(episode, record.terms),
        deeds=episode.deeds,
        removed_ms=_in_ms(episode.removed_s),
    )


def _honest_deposed(record: RunLog, culprits: list[str]) -> str | None:
    for term, later in pairwise(record.terms):
        if later.since_s > record.began_s and term.leader not in culprits:
            return term.leader
    return None


def _outage(faults: list[FaultReport]) -> str | None:
    for one in faults:
        if one.survived is False:
            return f"grants stopped during {one.fault}, though a quorum was left"
    return None


def _failures(
    timeline: Timeline, verdict: Verdict, faults: list[FaultReport], culprits: list[str]
) -> list[str]:
    expect, blamed = timeline.expect, {one.operator for one in verdict.blame}
    # Even where a fork is expected, no honest operator may be blamed for it.
    failures = [
        f"unsafe: {one.detail}"
        for one in verdict.checks
        if not one.passed and (expect.safe or one.name == "no-honest-blamed")
    ]
    if verdict.is_safe and not expect.safe:
        failures.append("the run was safe, and the timeline expects that it is not")
    if expect.blamed:
        failures += [f"{name} was not blamed" for name in culprits if name not in blamed]
    for one in faults:
        names = ", ".join(one.who)
        if one.fault == "vote-out" and one.removed_ms is None:
            failures.append(f"{names} was voted out, and the region kept it")
        if one.deeds == 0:
            failures.append(f"{one.fault} on {names} never struck, so the run shows nothing")
        if expect.deposed and one.deposed is False and set(one.who) <= set(culprits):
            failures.append(f"{names} was not kept from leading")
        if (
            expect.suspected
            and one.fault == "lie-csi"
            and not set(one.who) <= set(verdict.suspected)
        ):
            failures.append(f"{names} was not suspected of false CSI")
    return failures


def _throughput_kbit(timeline: Timeline, service: ServiceQuality) -> tuple[float, float]:
    """What the run's fading could have carried under pooled PF, and what it did."""
    ideal = simulate(radio_scenario(timeline.cluster, len(service.slots)), jobs=1)
    delivered_bits = sum(one.delivered_bits for slot in service.slots for one in slot.values())
    return sum(ideal.throughput_kbps) * len(service.slots) * service.slot_s, delivered_bits / 1000
