"""What really happened in a run: whom each fault struck and when, and who led."""

import math
from dataclasses import dataclass, field

from bcpfs.chaos.abuses.base import Abuse
from bcpfs.chaos.timeline import Cheat, Fault, Misbehave, Rewind


@dataclass
class Episode:
    """One fault, as played. Times are those of `time.monotonic`."""

    fault: Fault
    who: list[str]
    leader: str | None
    """Of the region, as the fault began."""
    began_s: float
    ended_s: float = math.inf
    victim: str | None = None
    deeds: int | None = None
    """For a fault that could miss its mark: how often it was seen to strike."""
    abuses: list[Abuse] = field(default_factory=list)
    removed_s: float | None = None
    """For a vote: from its quorum until the region had dropped the operator."""

    @property
    def is_over(self) -> bool:
        return self.ended_s < math.inf

    @property
    def is_byzantine(self) -> bool:
        return isinstance(self.fault, Misbehave | Rewind | Cheat)

    @property
    def title(self) -> str:
        return self.fault.attack if isinstance(self.fault, Misbehave | Cheat) else self.fault.kind


@dataclass(frozen=True)
class LeaderTerm:
    """A leader of the region, from when an honest node was first seen to follow it."""

    since_s: float
    era: int
    term: int
    leader: str


def byzantine(episodes: list[Episode]) -> list[str]:
    return sorted({name for one in episodes if one.is_byzantine for name in one.who})


def was_deposed(episode: Episode, terms: list[LeaderTerm]) -> bool | None:
    """Whether a leader lost the lead during its fault, and stayed out. None if it did not lead."""
    if episode.leader not in episode.who:
        return None
    later = [one.leader for one in terms if episode.began_s < one.since_s <= episode.ended_s]
    return bool(later) and episode.leader not in later
