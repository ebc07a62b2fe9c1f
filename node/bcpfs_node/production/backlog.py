"""How long a slot's block takes, and when to pass over a slot so that the next is on time.

Near the limit of a machine, one late block makes the next late too, and so on for seconds. A late
grant is never served, so it is better to give up one slot than to be late for all that follow.
"""

_LATE_IN_A_ROW = 2
_FASTEST_FADES = 1.01


class Backlog:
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
