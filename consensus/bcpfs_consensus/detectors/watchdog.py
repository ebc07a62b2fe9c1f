"""Does the leader stall, censor, or close blocks too late? None of that can be proved.

A follower watches its own inputs, and those that another operator, finding itself left out, has
asked it to pass on. That operator may be lying, so the follower watches a *place*, a slot or a
nonce, which any input for it fills; and counts only the time in which an honest leader had to act.

Overload must not turn into elections. A follower whose own timer fires late allows the leader more
time. And while blocks take over half a slot to certify, no leader could keep up, so it is not
blamed for a slot that is over: only for leaving a report out of a block that comes in time.
"""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

_FEWEST_STRIKES = 5
_STRIKES_TO_APPEAL = 1.5
_FORGIVEN_A_SLOT = 0.25
_SLOTS_REMEMBERED = 16
_WASTE_ALLOWED = 1
"""A leader must carry on the block that it finds, whoever built it."""
_MAX_BACK_OFF = 512
_FORGIVEN_MS = 60_000
_LAGS_TO_PROPOSE = 6
_LAGS_TO_CERTIFY = 30
"""How many times an input may meet a delay like our own, on its way and behind other blocks."""
_CYCLES_TO_CERTIFY = 5


class Pace(NamedTuple):
    """How promptly a chain owes its timed inputs a block. Zeros if it has none."""

    slot_ms: int = 0
    deadline_ms: int = 0


UNTIMED = Pace()


class Awaited(Protocol):
    """An input on its way to the leader."""

    @property
    def operator(self) -> str: ...

    @property
    def slot(self) -> int | None:
        """None for a batch of calls, of which each operator has one next."""

    @property
    def is_timed(self) -> bool:
        """Whether it is worth nothing once its slot has closed."""

    def is_live(self, intake: Any) -> bool:
        """Whether the next block could take it, after the input that it follows."""

    def follows(self, intake: Any, slots: Container[int | None]) -> bool: ...


Metering = Callable[[list[Any], Any], float]
"""How long an honest leader may hold the last of an operator's inputs for the meter."""


@dataclass(slots=True)
class _Watched:
    item: Awaited
    is_own: bool
    since_ms: float
    is_metered: bool = False
    proposed_ms: float | None = None


@dataclass(slots=True)
class _OwnSlot:
    """A slot in which our own report got in: it tells when the slot began."""

    since_ms: float
    settled: set[str] = field(default_factory=set)
    """The other operators that have been judged in it."""


class Watchdog:
    def __init__(self, patience_ms: float, pace: Pace) -> None:
        self.patience_ms, self._pace = patience_ms, pace
        self.metering: Metering = lambda items, intake: 0
        self.lag_ms = 0.0
        """How late this node's timers have been firing."""
        self._watched: dict[str, dict[int | None, _Watched]] = {}
        self._own_slots: dict[int | None, _OwnSlot] = {}
        self._reached: dict[str, int] = {}
        """The slot of each operator's last report in a block."""
        self._strikes: dict[str, float] = {}
        self._wasted = 0
        self._favoured: str | None = None
        self._back_off = 1
        self._troubled_ms = 0.0
        self._proposed_ms: float | None = None
        self._certifying_ms = 0.0

    def is_new(self, item: Awaited, intake: Any) -> bool:
        """Whether the next block could take it, and its place is not watched yet."""
        places = self._watched.get(item.operator, {})
        return item.slot not in places and item.is_live(intake) and item.follows(intake, places)

    def watch(self, item: Awaited, intake: Any, now_ms: float, *, is_own: bool) -> None:
        """For an input that `is_new`. The operator's allowance bounds how many are watched."""
        places = self._watched.setdefault(item.operator, {})
        ahead = [one.item for one in places.values() if None not in (item.slot, one.item.slot)]
        if (wait_ms := self.metering([*ahead, item], intake)) < math.inf:
            places[item.slot] = _Watched(item, is_own, now_ms + wait_ms, wait_ms > 0)

    def start_over(self) -> None:
        """A new leader answers only for what it is sent."""
        self._watched, self._own_slots, self._strikes = {}, {}, {}
        self._wasted, self._favoured, self._proposed_ms = 0, None, None

    def needs_witnesses(self, operator: str) -> bool:
        return self._strikes.get(operator, 0) >= _STRIKES_TO_APPEAL

    def unanswered(self, since_ms: float) -> list[Awaited]:
        """Others' inputs that were due by then."""
        return [
            one.item
            for places in self._watched.values()
            for one in places.values()
            if not one.is_own and one.since_ms <= since_ms
        ]

    def on_proposed(self, now_ms: float) -> None:
        self._proposed_ms = now_ms

    def note_waste(self) -> None:
        self._wasted += 1

    def note_excess(self, operator: str) -> None:
        self._favoured = operator

    def on_present(self, operator: str, now_ms: float, is_open: Callable[[int], bool]) -> bool:
        """The operator found its slot closed. True if the leader should have waited for it."""
        number, slot = next(reversed(self._own_slots.items()), (None, None))
        if slot is None or operator in slot.settled or not self._is_prompt(slot, now_ms):
            return False
        if number is None or is_open(number) or not is_open(number + 1):
            return False
        if self._reached.get(operator, 0) >= number:
            return False
        slot.settled.add(operator)
        self._strike(operator)
        return True

    def _is_prompt(self, slot: _OwnSlot, since_ms: float) -> bool:
        return since_ms - slot.since_ms <= self._pace.deadline_ms / 2

    def _strike(self, operator: str) -> None:
        self._strikes[operator] = self._strikes.get(operator, 0) + 1

    def on_certified(self, taken: Sequence[Awaited], intake: Any, now_ms: float) -> list[str]:
        """Returns the other operators whom the leader should have waited for."""
        proposed_ms, self._proposed_ms = self._proposed_ms, None
        if proposed_ms is not None:
            self._certifying_ms += (now_ms - proposed_ms - self._certifying_ms) / 4
        decided = []
        for item in taken:
            if item.is_timed:
                self._reached[item.operator] = item.slot or 0
            if one := self._watched.get(item.operator, {}).pop(item.slot, None):
                one.proposed_ms = now_ms if proposed_ms is None else proposed_ms
                decided.append(one)
                if one.is_own and item.is_timed:
                    self._own_slots[item.slot] = _OwnSlot(one.since_ms)
        for operator, places in self._watched.items():
            if places:
                self._watched[operator] = self._still_due(places, intake, now_ms, decided)
        if len(self._own_slots) > _SLOTS_REMEMBERED:
            del self._own_slots[next(iter(self._own_slots))]
        return self._judge([one for one in decided if one.item.is_timed], now_ms)

    def _still_due(
        self, places: dict[int | None, _Watched], intake: Any, now_ms: float, lost: list[_Watched]
    ) -> dict[int | None, _Watched]:
        kept: dict[int | None, _Watched] = {}
        reports: list[Awaited] = []
        for slot, one in places.items():
            if not (one.item.is_live(intake) and one.item.follows(intake, kept)):
                lost.append(one)
                continue
            if slot is not None:
                reports.append(one.item)
            wait_ms = self.metering([one.item] if slot is None else reports, intake)
            if wait_ms < math.inf:
                kept[slot] = one
                if wait_ms:
                    one.since_ms, one.is_metered = now_ms + wait_ms, True
        return kept

    def _judge(self, decided: list[_Watched], now_ms: float) -> list[str]:
        if self._strikes and any(one.is_own for one in decided):
            strikes = ((name, count - _FORGIVEN_A_SLOT) for name, count in self._strikes.items())
            self._strikes = {name: count for name, count in strikes if count > 0}
        # Slots skipped for a later one are load, not censorship: a block counts once.
        judged, wronged = set(), []
        for one in decided:
            operator, since_ms = one.item.operator, one.since_ms
            if not one.is_own:
                slot = self._own_slots.get(one.item.slot)
                if slot is None or operator in slot.settled or not self._is_prompt(slot, since_ms):
                    continue
                if one.proposed_ms is None and self._reached.get(operator, 0) > (
                    one.item.slot or 0
                ):
                    continue  # It has made its own report stale, with one for a later slot.
                slot.settled.add(operator)
                since_ms = max(since_ms, slot.since_ms)
            if operator in judged or one.is_metered:
                continue
            if self._is_strike(one, since_ms, now_ms):
                self._strike(operator)
                wronged += [] if one.is_own else [operator]
            elif one.proposed_ms is None:
                continue
            judged.add(operator)
        return wronged

    def _is_strike(self, one: _Watched, since_ms: float, now_ms: float) -> bool:
        """Whether the leader answers for a report: it left it out, or held it past its slot."""
        is_slot_over = now_ms - since_ms > 0.9 * self._pace.slot_ms
        if is_slot_over and self._certifying_ms > self._pace.slot_ms / 2:
            return False
        if one.proposed_ms is None:
            return True
        allowed_ms = max(1.4 * self._pace.deadline_ms, _LAGS_TO_PROPOSE * self.lag_ms)
        return is_slot_over and one.proposed_ms - since_ms > allowed_ms

    def complaint(self, now_ms: float) -> str | None:
        """Why to vote against the leader now, if there is a reason."""
        if self._wasted > _WASTE_ALLOWED:
            return "its blocks hold inputs that cannot be taken"
        if self._favoured is not None:
            return f"it gives {self._favoured} more than its allowance"
        if self._strikes:
            self._troubled_ms = now_ms
        elif now_ms - self._troubled_ms > _FORGIVEN_MS:
            self._back_off = 1
        slot_ms, deadline_ms = self._pace
        allowed = max(_FEWEST_STRIKES, self.patience_ms / max(slot_ms, 1)) * self._back_off
        for operator, strikes in self._strikes.items():
            if strikes >= allowed * (1 - _FORGIVEN_A_SLOT):
                # If the next leader is no better, the fault is the network's: change less often.
                self._back_off = min(2 * self._back_off, _MAX_BACK_OFF)
                return f"it keeps leaving out or delaying the reports of {operator}"
        limit_ms = max(
            self.patience_ms + 2 * slot_ms,
            _LAGS_TO_CERTIFY * self.lag_ms,
            _CYCLES_TO_CERTIFY * min(self._certifying_ms, self.patience_ms),
        )
        for operator, places in self._watched.items():
            for slot, one in places.items():
                if now_ms - one.since_ms > limit_ms + (0 if slot is None else deadline_ms):
                    return f"it has not ordered an input of {operator}"
        return None
