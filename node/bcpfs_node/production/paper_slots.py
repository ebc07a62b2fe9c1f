"""The paper's mode: which slot's reports make the next block, and when it closes."""

from collections.abc import Callable
from dataclasses import dataclass

from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_node.production.inputs import PendingInput
from bcpfs_node.production.pool import Pool

_MISSES_ALLOWED = 2
_LONGEST_PROBATION_SLOTS = 8
_VOUCHED_SLOTS = 32
"""Long enough for the strikes that made a witness vouch to be forgiven."""
_NEAR_SLOTS = 2
_LATE_IN_A_ROW = 2
_FASTEST_FADES = 1.01


class Backlog:
    """How long a slot's block takes, and when to pass over a slot so that the next is on time.

    Near the limit of a machine, one late block makes the next late too, and so on for seconds. A
    late grant is never served, so it is better to give up one slot than to be late for the rest.
    """

    def __init__(self) -> None:
        self.cycle_ms = 0.0
        """From a proposal to its certificate, of late."""
        self._fastest_ms = float("inf")
        self._late = 0
        self.passed_over = 0
        """The latest slot that was."""

    def note_cycle(self, taken_ms: float) -> None:
        self.cycle_ms += (taken_ms - self.cycle_ms) / 16
        self._fastest_ms = min(self._fastest_ms * _FASTEST_FADES, taken_ms)

    def passes_over(self, slot: int, queued_ms: float, slot_ms: int) -> bool:
        """Asked once of each slot that is due, with its wait for the block before."""
        # Short blocks catch up by themselves, and the longest are late whatever is done.
        can_help = self._fastest_ms < 0.8 * slot_ms and self.cycle_ms > slot_ms / 2
        is_late = queued_ms > 0 and queued_ms + self.cycle_ms > 0.8 * slot_ms
        self._late = self._late + 1 if can_help and is_late else 0
        if self._late < _LATE_IN_A_ROW or slot <= self.passed_over:
            return False
        self._late, self.passed_over = 0, slot
        return True


@dataclass(slots=True)
class _Attendance:
    misses: int = 0
    """Deadlines missed in a row."""
    probation_slots: int = 0
    is_present: bool = True


@dataclass(slots=True)
class _OpenSlot:
    number: int
    reports: dict[str, PendingInput]
    opened_ms: float
    closes: bool
    """Whether its block takes f + 1 operators to the slot, and so shuts out the rest."""


class PaperSlots:
    """A slot's block is made when every live operator has reported, or at the deadline.

    The deadline runs from the report that lets the block close the slot, so that f operators cannot
    start it early. An operator is live while its link is up and it keeps its deadlines, or while a
    witness vouches for it. One that has missed a few is waited for again once it shows that it is
    there, but less often the more it misses.
    """

    def __init__(self, pool: Pool, is_up: Callable[[str], bool]) -> None:
        self._pool, self._is_up = pool, is_up
        self._attendance: dict[str, _Attendance] = {}
        self._vouched_slots: dict[str, int] = {}
        self._proposed_ms: float | None = None
        self._slot_done_ms = float("-inf")
        self._backlog = Backlog()
        self._was_closing = True

    def note_present(self, operator: str) -> None:
        if attendance := self._attendance.get(operator):
            attendance.is_present = True

    def note_vouched(self, operator: str) -> None:
        self._vouched_slots[operator] = _VOUCHED_SLOTS

    def on_certified(self, now_ms: float) -> None:
        if self._proposed_ms is not None:
            self._backlog.note_cycle(now_ms - self._proposed_ms)
            self._proposed_ms = None
            if self._was_closing:
                self._slot_done_ms = now_ms

    def choose(
        self, state: EdgeState, batches: list[PendingInput], now_ms: float
    ) -> tuple[list[PendingInput], float | None]:
        rules = state.config.rules
        slots, due = self._open_slots(state, now_ms)
        near = state.closed_slot + _NEAR_SLOTS
        # What can wait gets a block just after a slot's, where it delays no grant.
        is_between = not rules.slot_ms / 4 < now_ms - self._slot_done_ms < 1.5 * rules.slot_ms
        is_gap = is_between and not any(one.closes or one.number <= near for one in slots)
        overdue = [item for item in batches if now_ms - item.since_ms >= 2 * rules.slot_ms]
        awaited = [name for name in state.config.offers if self._is_awaited(name)]
        ready, ahead = [], []
        for one in slots:
            waited_ms = now_ms - one.opened_ms
            if waited_ms < rules.deadline_ms and any(
                name not in one.reports and state.first_fresh_slot(name) <= one.number
                for name in awaited
            ):
                due.append(one.opened_ms + rules.deadline_ms)
            elif one.number <= self._backlog.passed_over and waited_ms < 2 * rules.slot_ms:
                due.append(one.opened_ms + 2 * rules.slot_ms)  # In case no later slot comes.
            elif one.closes or one.number <= near or is_gap:
                ready.append(one)
            elif waited_ms >= 2 * rules.slot_ms:
                ahead.append(one)
            else:
                due.append(one.opened_ms + 2 * rules.slot_ms)
        if slot := self._most_urgent(ready, ahead, rules.slot_ms):
            queued_ms = self._slot_done_ms - slot.opened_ms
            is_timed = slot.closes and not rules.is_lockstep
            if is_timed and self._backlog.passes_over(slot.number, queued_ms, rules.slot_ms):
                return self.choose(state, batches, now_ms)
            self._call_roll(state, slot, awaited)
            self._proposed_ms, self._was_closing = now_ms, slot.closes
            return [slot.reports[name] for name in sorted(slot.reports)] + overdue, None
        if overdue or (batches and is_between and not slots):
            return batches, None
        return [], min(due + [item.since_ms + 2 * rules.slot_ms for item in batches], default=None)

    def _open_slots(self, state: EdgeState, now_ms: float) -> tuple[list[_OpenSlot], list[float]]:
        """With the times at which the meter lets further reports in."""
        by_slot: dict[int, dict[str, PendingInput]] = {}
        held_until = []
        for name, held in self._pool.reports.items():
            for item in held.values():
                if item.since_ms > now_ms:
                    held_until.append(item.since_ms)
                else:
                    by_slot.setdefault(item.slot or 0, {})[name] = item
        offers, last_slots = state.config.offers, state.progress.last_slots
        enough = min(state.validators.faults + 1, len(offers))
        slots = []
        for number, reports in by_slot.items():
            past = len([name for name in offers if last_slots.get(name, 0) >= number])
            needed, times = max(enough - past, 1), sorted([i.since_ms for i in reports.values()])
            closes = len(times) >= needed
            slots.append(_OpenSlot(number, reports, times[needed - 1 if closes else 0], closes))
        return slots, held_until

    def _most_urgent(
        self, ready: list[_OpenSlot], ahead: list[_OpenSlot], slot_ms: int
    ) -> _OpenSlot | None:
        cycle_ms = self._backlog.cycle_ms
        # Slots that only a few have reached get every other block at most.
        if ahead and (self._was_closing or not ready):
            return max(ahead, key=lambda one: one.number)
        if not self._was_closing or len(ready) * cycle_ms > 0.8 * slot_ms:
            ready = [one for one in ready if one.closes] or ready
        if len(ready) * cycle_ms <= 0.8 * slot_ms:
            return min(ready, key=lambda one: one.number, default=None)
        # Working through the backlog would make the freshest CSI late too.
        return max(ready, key=lambda one: (len(one.reports), one.number))

    def _is_awaited(self, operator: str) -> bool:
        seen = self._attendance.get(operator)
        is_due = seen is None or (seen.is_present and seen.probation_slots == 0)
        return (is_due and self._is_up(operator)) or operator in self._vouched_slots

    def _call_roll(self, state: EdgeState, slot: _OpenSlot, awaited: list[str]) -> None:
        if not slot.closes and slot.opened_ms - self._slot_done_ms < 2 * state.config.rules.slot_ms:
            return  # The others are busy with their own slots, and have missed nothing.
        for name in state.config.offers:
            if name in slot.reports:
                self._attendance.pop(name, None)
            elif name in awaited and state.first_fresh_slot(name) <= slot.number:
                seen = self._attendance.setdefault(name, _Attendance())
                seen.misses += 1
                if seen.misses >= _MISSES_ALLOWED:
                    seen.is_present = False
                    seen.probation_slots = min(seen.misses - 1, _LONGEST_PROBATION_SLOTS)
            elif (waiting := self._attendance.get(name)) and waiting.probation_slots:
                waiting.probation_slots -= 1
        if self._vouched_slots and slot.closes:
            vouched = self._vouched_slots.items()
            self._vouched_slots = {name: left - 1 for name, left in vouched if left > 1}
