"""What became of one O-DU's slot."""

from collections.abc import Callable
from dataclasses import dataclass

from bcpfs_node.schema.core import Grant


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
