"""The report of one run: the verdict, what the faults cost, and who was blamed on what."""

import msgspec

from bcpfs.chaos.verdict.blame import Blame
from bcpfs.chaos.verdict.checker import SafetyCheck
from bcpfs.chaos.verdict.gains import OperatorGain


class FaultReport(msgspec.Struct, frozen=True, kw_only=True):
    fault: str
    who: list[str]
    victim: str | None
    was_leader: bool
    at_s: float
    for_s: float | None
    left_quorum: bool
    """If so, `recovery_ms` counts from the fault's start; if not, from its end."""
    slots_lost: int
    """From its start until the next fault's."""
    recovery_ms: float | None
    survived: bool | None
    """The others had grants while it lasted. None if it left no quorum, or lasted under 2 s."""
    rejoin_ms: float | None
    """From its end until those whom it struck had a grant again."""
    deposed: bool | None
    deeds: int | None
    """Misdeeds of an attack, requests of an overload, or nodes that found their disk full."""
    removed_ms: float | None = None
    """From a vote's quorum until the region had dropped the operator."""


class ChaosReport(msgspec.Struct, frozen=True, kw_only=True):
    scenario: str
    passed: bool
    """Everything went as the timeline expects."""
    failures: list[str]
    safe: bool
    recovered: bool
    slots: int
    slot_ms: int
    slots_lost: int
    recovery_ms: float | None
    """The longest of the faults'."""
    throughput_lost_kbit: float
    throughput_lost_fraction: float
    """Of what all users would have had, on the same fading, with every grant on time."""
    strained: bool
    """The machine missed slots before any fault, so late grants were counted as good."""
    stolen_fraction: float
    """Of the processor time wanted from the first fault on: what the machine's host withheld."""
    leaders: list[str]
    byzantine: list[str]
    blamed: list[str]
    evidence: list[Blame]
    suspected: list[str]
    """Of false CSI, from statistics. This is no proof, and leads to no blame."""
    faults: list[FaultReport]
    checks: list[SafetyCheck]
    mode: str = "paper"
    fairness: str = "users"
    pooled_fraction: float = 1
    """Of all O-DUs' slots from the first fault on: those with a grant in time, or valid weights."""
    takings: list[OperatorGain] = msgspec.field(default_factory=list)
    """For each operator, in a run with an abuse."""
