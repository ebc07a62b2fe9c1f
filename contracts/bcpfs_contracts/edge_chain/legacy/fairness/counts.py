"""Two counts of one service, as in roaming: the serving operator's, and the home's.

The chain cannot tell which is true. So a user's average takes only the bits that both have counted,
and a pair whose counts differ by over a tenth, in sixteen recent slots, stops pooling for a while.

Bits are matched within their slot, and then across slots, oldest first: HARQ delivers late, and two
operators may number one instant some slots apart. A claim that is left over is a difference only if
the home has counted all the slots around it, so a crash or a lost report is none.

Without the home's count, a rival is believed only as far as an honest one would plausibly go: for
1.2 times its share of a user's throughput, and twice the home's own best slot at once.
"""

from msgspec.structs import replace

from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.edge_chain.legacy.fairness.airtime import faded
from bcpfs_contracts.edge_chain.legacy.fairness.state import Bits, CountComparison, Statement

_DIFFERING_SLOTS_PPM = 14 * WHOLE_PPM
_FIRST_DISPUTE_AGES = 30
"""In `max_age_slots`: half a minute."""
_MOST_DOUBLINGS = 7
_MOST_UNMATCHED = 8192
"""Of a home's entries about one rival. Beyond that the oldest go."""
_AHEAD_AGES = 6
"""How far beyond that rate a rival is believed, since service comes in bursts."""


def matched(new: Statement, waiting: list[Statement]) -> tuple[Statement, Bits]:
    """What is left of `new`, and what it has in common with the other side's `waiting` words.

    Those are reduced in place.
    """
    left = dict(new.bits)
    for index, other in sorted(enumerate(waiting), key=lambda pair: pair[1].slot != new.slot):
        rest = []
        for user, bits in other.bits:
            common = min(bits, left.get(user, 0))
            if common:
                left[user] -= common
            if bits > common:
                rest.append((user, bits - common))
        waiting[index] = replace(other, bits=tuple(rest))
    agreed = tuple((user, bits - left[user]) for user, bits in new.bits if bits > left[user])
    return replace(new, bits=tuple(pair for pair in left.items() if pair[1])), agreed


def worth_keeping(counts: list[Statement], oldest_slot: int) -> list[Statement]:
    kept, room = [], _MOST_UNMATCHED
    for one in reversed(counts):
        if one.bits and one.slot >= oldest_slot and room > 0:
            kept.append(one)
            room -= len(one.bits)
    return kept[::-1]


def total(bits: Bits) -> int:
    return sum(amount for _, amount in bits)


def compared(tally: CountComparison, claimed_bits: int, differing_bits: int) -> CountComparison:
    return CountComparison(
        faded(tally.claimed_bits) + claimed_bits,
        faded(tally.differing_bits) + differing_bits,
        faded(tally.differing_slots_ppm) + WHOLE_PPM * (10 * differing_bits > claimed_bits),
        tally.disputes,
        tally.until_slot,
    )


def dispute(tally: CountComparison, clock: int, max_age_slots: int) -> CountComparison | None:
    """The tally of a dispute that starts now, if one does."""
    if tally.until_slot > clock or tally.differing_slots_ppm <= _DIFFERING_SLOTS_PPM:
        return None
    if 10 * tally.differing_bits <= tally.claimed_bits:
        return None
    first_slots = _FIRST_DISPUTE_AGES * max_age_slots
    is_forgotten = clock - tally.until_slot > first_slots << _MOST_DOUBLINGS
    earlier = 0 if is_forgotten else min(tally.disputes, _MOST_DOUBLINGS)
    return CountComparison(disputes=earlier + 1, until_slot=clock + (first_slots << earlier))


def plausible(bits: Bits, own_peak_bits: int) -> Bits:
    """A home that has carried nothing has nothing to judge by."""
    claimed_bits = total(bits)
    if not 0 < 2 * own_peak_bits < claimed_bits:
        return bits
    return tuple((user, amount * 2 * own_peak_bits // claimed_bits) for user, amount in bits)


def believed_until(
    until_slot: int, bits: int, mean_bits: int, share_ppm: int, clock: int, max_age_slots: int
) -> int | None:
    """The slot up to which these bits use up a rival's credit with a user; None if it has none."""
    if until_slot > clock + _AHEAD_AGES * max_age_slots:
        return None
    rate = 12 * share_ppm * mean_bits
    slots = -(-10 * WHOLE_PPM * bits // rate) if rate else max_age_slots
    return max(until_slot, clock) + min(slots, 1 << 20)
