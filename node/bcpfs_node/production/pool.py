"""The inputs that wait at the leader. Each operator's allowance bounds them, and none is evicted.

The first input for a slot or a nonce stays: any one settles that place, so a second proves nothing.
An input that its operator cannot soon afford is dropped, and its sender repeats it.
"""

from collections.abc import Iterable

from msgspec.structs import replace

from bcpfs_node.production.inputs import Intake, PendingInput
from bcpfs_node.production.meter import Meter

_LONGEST_HOLD_MS = 100


class Pool:
    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self.batches: dict[str, PendingInput] = {}
        self.reports: dict[str, dict[int | None, PendingInput]] = {}
        """By operator and slot. One that is held for the meter has its `since_ms` in the future."""
        self._early: dict[str, PendingInput] = {}
        """Batches one nonce ahead, from nodes that saw a certificate before we did."""
        self._proposed: list[PendingInput] = []

    def wants(self, item: PendingInput, intake: Intake) -> bool:
        """Asked before the signature is checked, so that a repeat costs next to nothing."""
        name = item.operator
        if item.slot is None and item.nonce == intake.state.nonce_of(name) + 2:
            return name not in self._early
        if not item.is_live(intake):
            return False
        places = [one.slot for one in self._proposed if one.operator == name]
        if item.slot is None:
            return name not in self.batches and None not in places
        places += self.reports.get(name, ())
        return item.slot not in places and item.follows(intake, places)

    def add(self, item: PendingInput, intake: Intake, now_ms: float) -> None:
        """For an input that it `wants`."""
        name, items = item.operator, [item]
        if item.slot is None and not item.is_live(intake):
            self._early[name] = item
            return
        if item.slot is not None:
            ahead = [one for one in self._proposed if one.operator == name and one.slot is not None]
            items = [*ahead, *self.reports.get(name, {}).values(), item]
        if (wait_ms := self._meter.wait_ms(items, intake)) > _LONGEST_HOLD_MS:
            return
        item = replace(item, since_ms=now_ms + wait_ms)
        if item.slot is None:
            self.batches[name] = item
        else:
            self.reports.setdefault(name, {})[item.slot] = item

    def remove(self, items: Iterable[PendingInput]) -> None:
        """They are in the next block, and count against their operators until it is charged."""
        self._proposed = list(items)
        for item in self._proposed:
            if item.slot is None:
                del self.batches[item.operator]
                continue
            del self.reports[item.operator][item.slot]
            if not self.reports[item.operator]:
                del self.reports[item.operator]

    def on_certified(self, intake: Intake, now_ms: float) -> None:
        self._proposed = []
        self.batches = {name: item for name, item in self.batches.items() if item.is_live(intake)}
        for name, held in list(self.reports.items()):
            kept: dict[int | None, PendingInput] = {}
            for item in sorted(held.values(), key=lambda one: one.slot or 0):
                if item.is_live(intake) and item.follows(intake, kept):
                    kept[item.slot] = item
            self.reports[name] = kept
            if not kept:
                del self.reports[name]
        early, self._early = self._early, {}
        for item in early.values():
            if self.wants(item, intake):
                self.add(item, intake, now_ms)

    def clear(self) -> None:
        self.batches, self.reports, self._early, self._proposed = {}, {}, {}, []
