"""A region's slot numbers against real time, which the contracts cannot see."""

from typing import NamedTuple

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.edge_chain.state import EdgeState

_FASTEST_CLOCK = 1.001
_SLACK_MS, _FEWEST_SLACK_SLOTS = 2000, 20
_INSTANT_SLACK_MS = 30_000
"""Service reports queue through an outage, so the first that a node sees may be long past."""
_STILL_S = 1.0
_DAY_S = 86_400


class _Mark(NamedTuple):
    slot: int
    at_s: float

    def reached(self, now_s: float, slot_ms: int) -> int:
        """By a clock that has run on from here."""
        return self.slot + int((now_s - self.at_s) * 1000 * _FASTEST_CLOCK / slot_ms)


def _slots(state: EdgeState) -> tuple[int, int]:
    """The highest that anyone has reported, and the highest that does not rest on one's word."""
    last_slots, offers = state.progress.last_slots, state.config.offers
    reached = sorted([last_slots.get(name, 0) for name in offers], reverse=True) or [0]
    return reached[0], reached[min(max(state.validators.faults, 1), len(reached) - 1)]


def _slots_since_1970(unix_s: float, slot_ms: int) -> int:
    return int((unix_s + _DAY_S) * 1000 / slot_ms)


class SlotPace:
    def __init__(self, operator: str, state: EdgeState, now_s: float) -> None:
        self._operator, self._has_reported = operator, False
        self._own_slot = state.progress.last_slots.get(operator, 0)
        """As it was when the node started."""
        self._agreed = _Mark(_slots(state)[1], now_s)
        self._clock: _Mark | None = None
        """Set by the region's slots, or by this operator's first. A late block never slows it."""

    def note(self, state: EdgeState, now_s: float) -> None:
        """After each block."""
        agreed, own = _slots(state)[1], state.progress.last_slots.get(self._operator, 0)
        seen = 0
        if agreed != self._agreed.slot:
            self._agreed, seen = _Mark(agreed, now_s), agreed
        if own != self._own_slot and not self._has_reported:
            self._has_reported, seen = True, max(seen, own)
        if seen > (self._clock.reached(now_s, state.config.rules.slot_ms) if self._clock else 0):
            self._clock = _Mark(seen, now_s)

    def region_slot(self, state: EdgeState, now_s: float, unix_s: float) -> int:
        """An operator that is alone ahead is believed only as far as time has passed."""
        (highest, agreed), rules = _slots(state), state.config.rules
        furthest = self._agreed.reached(now_s, rules.slot_ms)
        if (rules.is_instant or rules.is_by_operators) and now_s > self._agreed.at_s + _STILL_S:
            # One that went on alone is not pooled until the others join it, and none is in the way.
            furthest = _slots_since_1970(unix_s, rules.slot_ms)
        return highest if highest <= furthest else agreed

    def check(self, state: EdgeState, slot: int, now_s: float, unix_s: float) -> None:
        """Refuse a slot of this node's own O-DU that time cannot have reached."""
        rules = state.config.rules
        if self._clock is None or rules.is_lockstep:
            # There is no pace to go by, and an O-DU may number its slots from 1970.
            furthest = max(_slots_since_1970(unix_s, rules.slot_ms), self._own_slot)
        else:
            furthest = max(self._clock.reached(now_s, rules.slot_ms), self._own_slot)
        if state.progress.last_slots.get(self._operator) != _slots(state)[0]:
            # What `next_slot` may have told the O-DU, which must not be its own word.
            furthest = max(furthest, state.closed_slot, self.region_slot(state, now_s, unix_s))
        slack_ms = _INSTANT_SLACK_MS if rules.reports_afterwards else _SLACK_MS
        furthest += max(slack_ms // rules.slot_ms, _FEWEST_SLACK_SLOTS)
        if slot > furthest:
            cause = f"slot {slot} is far ahead of real time: none past {furthest} is taken yet"
            raise RefusedError("limit", cause)
