"""Counting a live run's outcomes, and the result that they add up to."""

import msgspec

from bcpfs_contracts.common.genesis import Fairness, Mode
from bcpfs_radio.live.latency import LatencyHistogram, LatencyPercentiles
from bcpfs_radio.live.outcome import Outcome
from bcpfs_radio.model.results import Throughput

_WINDOW_PER_AGE = 20
_UNMEASURED = LatencyPercentiles(None, None, None)


class OperatorResult(msgspec.Struct, kw_only=True):
    """One operator's slots, over all its regions. Local PF had the `late` ones.

    It had the paper's `failed` ones too. In instant mode older weights outlast a failed report.
    """

    name: str
    on_time: int = 0
    late: int = 0  # the grant was verified after its slot, or the weights were too old
    failed: int = 0  # the report was not certified
    unconfirmed: int = 0  # served, but the chain never heard of it
    last_error: str | None = None


class RadioResult(Throughput, frozen=True, kw_only=True):
    homes: list[str]  # each user's operator
    certified_slots: int  # those for which some O-DU verified a grant, in time or not
    on_time_fraction: float | None  # of all O-DUs' slots
    realised_rate_fraction: float | None  # of timely grants' rates, what the channel still bore
    latency_ms: LatencyPercentiles  # from report sent to certificate verified
    operators: list[OperatorResult]
    dropped_bits: int  # at full buffers, and by users who left
    duration_s: float
    notes: list[str]
    mean_gain: float | None = None  # the geometric mean of throughput over isolated, less 1
    operator_gains: dict[str, float | None] = {}  # noqa: RUF012 - the same, of each one's users
    mode: Mode = "paper"  # this and fairness are the first region's, at the end
    fairness: Fairness = "users"
    pooled_fraction: float | None = None  # of all O-DUs' TTIs, those on a grant or valid weights
    decision_us: LatencyPercentiles = _UNMEASURED  # of one TTI in instant mode


class Tally:
    def __init__(self) -> None:
        self.operators: dict[str, OperatorResult] = {}
        self.latency = LatencyHistogram()
        self.decision_us = LatencyHistogram()
        self._pooled_slots = self._aged_slots = self._age_sum_slots = 0

    def add_age(self, age_slots: int) -> None:
        """From the last slot that an O-DU's weights count, to the slot that it used them in."""
        self._aged_slots += 1
        self._age_sum_slots += age_slots

    def window_warning(self, alpha_inverse: int) -> str | None:
        age_slots = round(self._age_sum_slots / max(self._aged_slots, 1))
        if alpha_inverse >= _WINDOW_PER_AGE * age_slots:
            return None
        return (
            f"the PF window (alpha_inverse) of {alpha_inverse:,} slots is short for weights that "
            f"are {age_slots} slots old: below {_WINDOW_PER_AGE * age_slots:,}, users' shares swing"
        )

    def add(self, outcome: Outcome) -> None:
        counts = self.operators[outcome.operator]
        self._pooled_slots += outcome.on_time
        if (latency_ms := outcome.latency_ms) is None:
            counts.failed += 1
            counts.unconfirmed += outcome.on_time
            counts.last_error = str(outcome.error)
            return
        self.latency.add(latency_ms)
        counts.on_time += outcome.on_time
        counts.late += not outcome.on_time

    @property
    def on_time_fraction(self) -> float | None:
        return self._of_all_slots(sum(one.on_time for one in self.operators.values()))

    @property
    def pooled_fraction(self) -> float | None:
        return self._of_all_slots(self._pooled_slots)

    def _of_all_slots(self, slots: int) -> float | None:
        total = sum(one.on_time + one.late + one.failed for one in self.operators.values())
        return slots / total if total else None
