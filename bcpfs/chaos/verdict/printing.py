"""Reports as text."""

from collections.abc import Iterator

from bcpfs.chaos.verdict.gains import OperatorGain
from bcpfs.chaos.verdict.report import ChaosReport, FaultReport
from bcpfs.cluster import steal

_COLUMNS = "{:<26}{:<8}{:>10}{:>10}{:>12}  {}"
SUMMARY_HEADER = _COLUMNS.format(
    "scenario", "result", "slots lost", "recovery", "throughput", "blamed"
)


def _ms(value: float | None) -> str:
    return "none" if value is None else f"{value:,.0f} ms"


def _names(names: list[str]) -> str:
    return ", ".join(names) or "nobody"


def summary_line(report: ChaosReport) -> str:
    kinds = sorted({one.kind for one in report.evidence})
    notes = [f"{_names(report.blamed)} ({', '.join(kinds)})" if kinds else "-"]
    notes += [f"suspected: {_names(report.suspected)}"] * bool(report.suspected)
    notes += ["unsafe"] * (not report.safe) + ["strained"] * report.strained
    notes += ["noisy host"] * bool(steal.warning(report.stolen_fraction))
    return _COLUMNS.format(
        report.scenario,
        "passed" if report.passed else "FAILED",
        report.slots_lost,
        _ms(report.recovery_ms),
        f"{0 - report.throughput_lost_fraction:+.1%}",
        "; ".join(notes),
    )


def _fault_line(fault: FaultReport) -> str:
    who = _names(fault.who) + (" (leader)" if fault.was_leader and len(fault.who) == 1 else "")
    parts = [f"{fault.slots_lost} slots lost"]
    if fault.recovery_ms == 0:
        parts.append("no outage" if fault.left_quorum else "steady grants as soon as it ended")
    elif fault.recovery_ms is not None:
        since = "began" if fault.left_quorum else "ended"
        parts.append(f"steady grants {_ms(fault.recovery_ms)} after it {since}")
    if fault.deposed and fault.left_quorum:
        parts.append("deposed")
    if fault.rejoin_ms is not None and fault.left_quorum:
        parts.append(f"rejoined {_ms(fault.rejoin_ms)} after it ended")
    if fault.removed_ms is not None:
        parts.append(f"out of the region {_ms(fault.removed_ms)} after the vote")
    against = f" against {fault.victim}" if fault.victim else ""
    return f"{fault.fault}, {who}{against}: {'; '.join(parts)}"


def _gain_line(one: OperatorGain) -> str:
    parts = [f"{one.net:+,} in money", f"{one.paid_slots} slots paid"]
    if one.gain is not None and one.airtime is not None:
        parts[:0] = [f"{one.gain:+.0%} over alone", f"{one.airtime:.0%} of an honest channel"]
    return f"{one.operator}{'' if one.is_honest else ' (abuser)'}: {'; '.join(parts)}"


def lines(report: ChaosReport) -> Iterator[str]:
    broken = [f"{check.name}: {check.detail}" for check in report.checks if not check.passed]
    proofs = [
        f"{one.operator}: {one.kind} on {one.chain} at height {one.height}, "
        + ("in the fork" if one.source == "fork" else "recorded on the global chain")
        for one in report.evidence
    ]
    lost = f"{report.throughput_lost_kbit:,.1f} kbit ({report.throughput_lost_fraction:.1%})"
    late = ", not counting late grants: this machine is too busy for such short slots"
    rows = {
        "Safe": ["NO", *broken] if broken else [f"yes, by all {len(report.checks)} checks"],
        "Recovered": [f"yes, in {_ms(report.recovery_ms)}" if report.recovered else "NO"],
        "Slots lost": [f"{report.slots_lost} of {report.slots}{late * report.strained}"],
        "Noise": steal.warning(report.stolen_fraction),
        "Throughput lost": [lost],
        "Faults": [_fault_line(fault) for fault in report.faults],
        "Gains": [_gain_line(one) for one in report.takings],
        "Leaders": [" → ".join(report.leaders)],
        "Blamed": proofs or ["nobody"],
        "Suspected": [f"{name}, of false CSI (no proof)" for name in report.suspected],
        "Result": ["as the timeline expects"] if report.passed else ["FAILED", *report.failures],
    }
    for label, values in rows.items():
        for index, value in enumerate(values):
            yield f"{'' if index else label:<17}{value}"
