"""What became of each slot of a live run, and the result that they add up to."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import msgspec
import numpy as np

from bcpfs_contracts.common.genesis import Fairness, Mode
from bcpfs_node.schema.core import Grant
from bcpfs_radio.city.results import SchemeFigures, Upt
from bcpfs_radio.model.fading import Floats
from bcpfs_radio.model.results import Throughput

_FLOOR = 0.01
_BINS_PER_E = 200  # so each bin is 0.5% wide
_BINS = 3400  # up to 240,000
_WINDOW_PER_AGE = 20


@dataclass(slots=True)
class Outcome:
    """Times are those of `time.monotonic`. It ends with either `verified_s` or an `error`."""

    region: str
    operator: str
    slot: int  # as the chain numbers it
    due_s: float
    sent_s: float | None = None
    verified_s: float | None = None
    grant: Grant | None = None  # in the paper's mode
    error: Exception | None = None
    on_time: bool = False  # there was a grant in time, or valid weights; else local PF had it
    user: str | None = None  # who was really served; of several, the one who got most
    delivered_bits: int = 0

    @property
    def latency_ms(self) -> float | None:
        """From report sent to certificate verified."""
        if self.sent_s is None or self.verified_s is None:
            return None
        return (self.verified_s - self.sent_s) * 1000


Observer = Callable[[Outcome], object]


class LatencyPercentiles(msgspec.Struct, frozen=True):
    """In the unit of the field that holds them; None before the first sample."""

    p50: float | None
    p99: float | None
    max: float | None


_UNMEASURED = LatencyPercentiles(None, None, None)


class LatencyHistogram:
    """Percentiles in constant memory, for runs that never end."""

    def __init__(self) -> None:
        self._counts = np.zeros(_BINS, np.int64)
        self._max = 0.0

    def add(self, latency: float) -> None:
        place = int(math.log(max(latency / _FLOOR, 1)) * _BINS_PER_E)
        self._counts[min(place, _BINS - 1)] += 1
        self._max = max(self._max, latency)

    def add_many(self, latencies: Floats) -> None:
        places = np.log(np.maximum(latencies / _FLOOR, 1)) * _BINS_PER_E
        np.add.at(self._counts, np.minimum(places.astype(np.int64), _BINS - 1), 1)
        self._max = float(latencies.max(initial=self._max))

    def summary(self) -> LatencyPercentiles:
        below = self._counts.cumsum()
        if not below[-1]:
            return LatencyPercentiles(None, None, None)
        places = below.searchsorted(np.array([0.5, 0.99]) * below[-1])
        middles = np.minimum(_FLOOR * np.exp((places + 0.5) / _BINS_PER_E), self._max)
        p50, p99 = middles.round(3).tolist()
        return LatencyPercentiles(p50, p99, round(self._max, 3))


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
    # In steering, these and the gains above are the first region's, without its warm-up.
    upt_mbps: Upt | None = None
    isolated_upt_mbps: Upt | None = None
    busy_fraction: float | None = None
    isolated_busy_fraction: float | None = None
    p5_gain: float | None = None
    city: SchemeFigures | None = None
    isolated_city: SchemeFigures | None = None


class RunCounters:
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
