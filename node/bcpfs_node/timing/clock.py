"""The time that consensus runs on."""

from time import monotonic

TICK_MS = 20
_LONGEST_STEP_MS = 100
_TIMER_SLACK_MS = 1


class Clock:
    """Monotonic milliseconds, less any long stretch in which this process did not run.

    A node that was paused or starved has not listened, so that time is no proof that its leader
    was silent. Counting it would turn overload into elections.
    """

    def __init__(self) -> None:
        self._ticked_at_s = monotonic()
        self.ticked_ms = 0.0
        self.lag_ms = 0.0
        """How late the ticks have been coming: a measure of this process's own overload."""

    def now_ms(self) -> float:
        step_ms = (monotonic() - self._ticked_at_s) * 1000
        return self.ticked_ms + (step_ms if step_ms < _LONGEST_STEP_MS else _LONGEST_STEP_MS)

    def tick(self) -> float:
        """Call it every `TICK_MS`."""
        now_ms = self.now_ms()
        late_ms = max(now_ms - self.ticked_ms - TICK_MS - _TIMER_SLACK_MS, 0)
        self.lag_ms += (late_ms - self.lag_ms) / 16
        self.ticked_ms, self._ticked_at_s = now_ms, monotonic()
        return now_ms
