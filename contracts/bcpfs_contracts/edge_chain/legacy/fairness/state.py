"""What the guards remember."""

from bcpfs_ledger.encoding import Record

Bits = tuple[tuple[int, int], ...]
"""Each user's id, and its bits in one slot."""

Homes = dict[str, tuple[str, ...]]
"""Some homes for each server."""


class CountComparison(Record, frozen=True):
    """One operator's word on what it gave one home, against the home's. The sums fade."""

    claimed_bits: int = 0
    differing_bits: int = 0
    differing_slots_ppm: int = 0
    disputes: int = 0
    """In a row: each doubles the next one's length."""
    until_slot: int = 0
    """The end of the last."""


class Statement(Record, frozen=True, array_like=True):
    """One side's word on what `server` gave the users of `home` in a slot."""

    server: str
    home: str
    slot: int
    bits: Bits
    """What the other side's word has not matched yet."""
    total_bits: int


class FairnessState(Record, frozen=True):
    clock: int
    allowance_ppm: dict[str, dict[str, int]]
    """By server and home: the airtime that the home has in hand, in millionths of a slot."""
    airtime_ppm: dict[str, dict[str, int]]
    """By server and home: its recent part of that channel."""
    giving: dict[str, int]
    """By server: what its recent service was worth to its rivals' users, for its share."""
    peak_bits: dict[str, int]
    """By operator: the most that its own channel has lately carried in a slot."""
    counted: dict[str, tuple[int, ...]]
    """By home: the recent slots that it has counted."""
    claims: tuple[Statement, ...]
    """The servers' words that wait for the home's."""
    counts: tuple[Statement, ...]
    """The homes' words that wait for the server's."""
    tallies: dict[str, dict[str, CountComparison]]
    believed: dict[str, dict[int, int]]
    """By server and user id: the slot up to which its uncounted claims have been believed."""

    @classmethod
    def starting(cls, clock: int) -> "FairnessState":
        return cls(clock, {}, {}, {}, {}, {}, (), (), {}, {})

    def disputed(self) -> set[tuple[str, str]]:
        return disputed_pairs(self.tallies, self.clock)

    def held(self) -> Homes:
        return held_homes(self.allowance_ppm)


def disputed_pairs(
    tallies: dict[str, dict[str, CountComparison]], clock: int
) -> set[tuple[str, str]]:
    """Each pair that has stopped pooling, both ways round."""
    pairs = {
        (server, home)
        for server, row in tallies.items()
        for home, tally in row.items()
        if tally.until_slot > clock
    }
    return pairs | {(home, server) for server, home in pairs}


def held_homes(allowance_ppm: dict[str, dict[str, int]]) -> Homes:
    """Those that have spent their allowance."""
    spent = {
        server: tuple(home for home, ppm in row.items() if ppm <= 0)
        for server, row in allowance_ppm.items()
    }
    return {server: homes for server, homes in spent.items() if homes}
