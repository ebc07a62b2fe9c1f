"""Noticing a frozen leader within a few slots, without mistaking a slow one for it.

While blocks are flowing, a follower that has heard nothing for over a slot asks the leader, which
answers without touching its disk. The time allowed grows with every sign of load: late timers here,
slow blocks, and slow answers of late, those that were given up on among them.
"""

_QUIET_SLOTS = 1.3
_ANSWER_SLOTS = 1.6
_QUIET_SHARE = 0.16
_ANSWER_SHARE = 0.2
"""Of the election timeout: the least that is waited, however short the slots."""
_MARGIN = 3
_LAGS_TO_ANSWER = 10
_HALF_LIFE_MS = 60_000


class Pulse:
    def __init__(self, election_ms: float, slot_ms: float) -> None:
        self._flowing_ms = election_ms if slot_ms else 0
        self._quiet_ms = max(_QUIET_SHARE * election_ms, _QUIET_SLOTS * slot_ms)
        self._answer_ms = max(_ANSWER_SHARE * election_ms, _ANSWER_SLOTS * slot_ms)
        self._asked_ms: float | None = None
        self._certifying_ms = self._slowest_ms = self._slowest_at_ms = 0.0
        self.proposed_ms = float("-inf")
        """When the latest block came."""

    def is_quiet(self, now_ms: float, silence_ms: float) -> bool:
        return silence_ms >= self._quiet_ms and now_ms - self.proposed_ms < self._flowing_ms

    def take_probe(self, now_ms: float, silence_ms: float) -> bool:
        """True if the leader is to be asked now."""
        if self._asked_ms is not None or not self.is_quiet(now_ms, silence_ms):
            return False
        self._asked_ms = now_ms
        return True

    def note_alive(self, now_ms: float) -> None:
        """The leader has been heard, or replaced."""
        if self._asked_ms is not None:
            waited_ms = min(now_ms - self._asked_ms, self._flowing_ms)
            self._slowest_ms = max(self._slowest(now_ms), waited_ms)
            self._asked_ms, self._slowest_at_ms = None, now_ms

    def note_certified(self, now_ms: float) -> None:
        taken_ms = min(now_ms - self.proposed_ms, self._flowing_ms)
        self._certifying_ms += (taken_ms - self._certifying_ms) / 4

    def is_overdue(self, now_ms: float, lag_ms: float) -> bool:
        if self._asked_ms is None:
            return False
        usual_ms = max(self._certifying_ms, self._slowest(now_ms))
        allowed_ms = max(self._answer_ms, _MARGIN * usual_ms, _LAGS_TO_ANSWER * lag_ms)
        return now_ms - self._asked_ms >= allowed_ms

    def _slowest(self, now_ms: float) -> float:
        return float(self._slowest_ms * 0.5 ** ((now_ms - self._slowest_at_ms) / _HALF_LIFE_MS))
