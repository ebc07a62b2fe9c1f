"""Answers that are dear to make, shared for a moment among all who ask."""

from collections.abc import Awaitable, Callable, Hashable
from time import monotonic

FRESH_S = 0.2


class ResponseCache:
    """Bounds the time that watchers take from the slots, however many they are."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[float, bytes]] = {}

    async def get(self, key: Hashable, make: Callable[[], Awaitable[bytes]]) -> bytes:
        """`key` must come from a bounded set: nothing is ever dropped."""
        kept = self._kept.get(key)
        if kept is None or monotonic() >= kept[0]:
            made = await make()
            kept = self._kept[key] = (monotonic() + FRESH_S, made)
        return kept[1]
