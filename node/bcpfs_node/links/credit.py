"""How much of this process's time a peer may take. All of an operator's processes share it."""

from dataclasses import dataclass
from time import monotonic

_SHARE = 0.3
"""An honest leader takes far less."""
BURST_S = 0.1


@dataclass(slots=True)
class Credit:
    left_s: float = BURST_S
    _counted_at_s: float = 0

    def charge(self, cost_s: float) -> float:
        """Returns for how long the peer must now go unheard, if that is above zero."""
        now_s = monotonic()
        earned_s = (now_s - self._counted_at_s) * _SHARE
        self.left_s, self._counted_at_s = min(self.left_s + earned_s, BURST_S) - cost_s, now_s
        return -self.left_s / _SHARE
