"""How well the O-DUs were served through a run, from what they saw and nothing else.

A slot is *lost* if an O-DU had to fall back in it. An operator that a fault strikes is left out of
that count until it has a grant again after the fault, unless no other is left.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from bcpfs.chaos.episodes import Episode
from bcpfs_radio.live.results import Outcome

_CALM_S = 0.5
_FEWEST_CALM_SLOTS = 5
_STRAY_LOSSES = 0.2
"""The part of a calm stretch that may be lost, as happens on any busy machine."""
_STRAINED_LOSSES = 0.6
"""The same where the machine cannot keep up, and a leader skips slots so as not to fall behind."""
_SURVIVAL_S = 2.0

Slot = dict[str, Outcome]
"""By operator."""


def slots_of(outcomes: Iterable[Outcome], operators: int) -> list[Slot]:
    """The slots in order, up to the last for which every O-DU has its answer."""
    by_time: dict[float, Slot] = {}
    for outcome in outcomes:
        by_time.setdefault(outcome.due_s, {})[outcome.operator] = outcome
    slots = [by_time[due_s] for due_s in sorted(by_time)]
    while slots and len(slots[-1]) < operators:
        slots.pop()
    return slots


def _due_s(slot: Slot) -> float:
    return next(iter(slot.values())).due_s


@dataclass
class ServiceQuality:
    slots: list[Slot]
    episodes: list[Episode]
    names: list[str]
    quorum: int
    slot_s: float
    counts_late: bool = False
    """Take a late grant for a good one: the machine was missing slots before any fault."""

    @property
    def calm_slots(self) -> int:
        return max(math.ceil(_CALM_S / self.slot_s), _FEWEST_CALM_SLOTS)

    @property
    def last_due_s(self) -> float:
        return _due_s(self.slots[-1])

    @property
    def stray_slots(self) -> float:
        return self.calm_slots * (_STRAINED_LOSSES if self.counts_late else _STRAY_LOSSES)

    def _is_granted(self, outcome: Outcome | None) -> bool:
        return outcome is not None and (
            outcome.verified_s is not None if self.counts_late else outcome.on_time
        )

    def _between(self, from_s: float, until_s: float) -> list[Slot]:
        return [slot for slot in self.slots if from_s - self.slot_s < _due_s(slot) < until_s]

    def _back_s(self, episode: Episode, name: str) -> float:
        """When a struck operator had its first grant after the fault."""
        later = (slot.get(name) for slot in self.slots if _due_s(slot) >= episode.ended_s)
        # A slot on weights from before the fault shows no return if its report was never certified.
        verified = (one.verified_s for one in later if one and self._is_granted(one))
        return next(filter(None, verified), math.inf)

    @cached_property
    def _absences(self) -> list[tuple[str, float, float]]:
        return [
            (name, episode.began_s - self.slot_s, self._back_s(episode, name) - self.slot_s)
            for episode in self.episodes
            for name in episode.who
        ]

    def _counted(self, at_s: float) -> list[str]:
        away = {name for name, from_s, until_s in self._absences if from_s < at_s < until_s}
        return [name for name in self.names if name not in away]

    def _is_served(self, slot: Slot, names: Sequence[str] = ()) -> bool:
        names = names or self._counted(_due_s(slot)) or self.names
        return all(self._is_granted(slot.get(name)) for name in names)

    def lost(self, from_s: float, until_s: float = math.inf) -> int:
        return sum(not self._is_served(slot) for slot in self._between(from_s, until_s))

    def is_calm(self, names: Sequence[str], since_s: float) -> bool:
        """Whether these O-DUs have had steady grants through the latest slots since `since_s`."""
        lost = [not self._is_served(slot, names) for slot in self._between(since_s, math.inf)]
        return self._first_calm(lost) is not None

    def _first_calm(self, lost: list[bool]) -> int | None:
        """The place after the last trouble, if calm follows it. A stray loss is no trouble."""
        width, first = self.calm_slots, 0
        for index in (index for index, is_lost in enumerate(lost) if is_lost):
            if index < width or sum(lost[index - width + 1 : index + 1]) > self.stray_slots:
                first = index + 1
        return first if len(lost) - first >= width else None

    def leaves_quorum(self, episode: Episode) -> bool:
        at_s = episode.began_s
        struck = {n for one in self.episodes if one.began_s <= at_s < one.ended_s for n in one.who}
        return len(self.names) - len(struck) >= self.quorum

    def next_fault_s(self, after_s: float) -> float:
        later = (one.began_s for one in self.episodes if one.began_s > after_s + self.slot_s)
        return min(later, default=math.inf)

    def recovery_s(self, episode: Episode) -> float | None:
        """Until steady grants: from the fault's start if it leaves a quorum, else from its end."""
        from_s = episode.began_s if self.leaves_quorum(episode) else episode.ended_s
        next_s = self.next_fault_s(from_s)
        # What restarting a node costs the others is not part of the outage, if that was over.
        for until_s in (min(episode.ended_s, next_s), next_s, math.inf):
            if (calm_s := self._calm_from_s(self._between(from_s, until_s))) is not None:
                return max(calm_s - from_s, 0)
        return None

    def _calm_from_s(self, slots: list[Slot]) -> float | None:
        """When the first slot after the last trouble was granted; 0 if there was no trouble."""
        lost = [not self._is_served(slot) for slot in slots]
        if not (first := self._first_calm(lost)):
            return first
        slot = slots[lost.index(False, first)]
        counted = self._counted(_due_s(slot)) or self.names
        return max(slot[name].verified_s or 0 for name in counted)

    def rejoin_s(self, episode: Episode) -> float | None:
        """From the fault's end until all whom it struck have had a grant."""
        back_s = max(self._back_s(episode, name) for name in episode.who)
        return back_s - episode.ended_s if back_s < math.inf else None

    def has_survived(self, episode: Episode) -> bool | None:
        """Whether the others had grants, late or not, in the second half of a lasting fault.

        None if that is not promised: no quorum was left, or there was too little time.
        """
        ends = (episode.ended_s, self.next_fault_s(episode.began_s), self.last_due_s)
        if not self.leaves_quorum(episode) or min(ends) - episode.began_s < _SURVIVAL_S:
            return None
        middle_s = (episode.began_s + min(ends)) / 2
        granted = {
            name
            for slot in self._between(middle_s, min(ends))
            for name, outcome in slot.items()
            if outcome.verified_s is not None and outcome.verified_s < episode.ended_s
        }
        return granted.issuperset(self._counted(middle_s))
