"""Limiting a caller's rate of requests."""

from time import monotonic

from bcpfs_node.api.problems import HttpError


class Allowance:
    """A token bucket that holds one second's worth."""

    __slots__ = ("_counted_at_s", "_left", "_per_s")

    def __init__(self, per_s: int) -> None:
        self._per_s, self._left, self._counted_at_s = per_s, float(per_s), monotonic()

    def spend(self) -> None:
        now_s = monotonic()
        self._left = min(self._left + (now_s - self._counted_at_s) * self._per_s, self._per_s)
        self._counted_at_s = now_s
        if self._left < 1:
            raise HttpError(
                429, "rate-limited", f"over the limit of {self._per_s} requests a second"
            )
        self._left -= 1
