"""The books between operators, month by month, as the state holds them.

The contract itself adds each payment to its month, and the state's hash covers every operator's
sheet. So one certificate proves a sheet whole: no list of payments is needed that could lack one,
and no block is needed that could have been pruned. Sheets are JSON, which has room for any sum.
"""

from bisect import bisect_right
from functools import cached_property

import msgspec

from bcpfs_ledger import merkle
from bcpfs_ledger.encoding import Record

DAY_S = 86_400
MONTHS_KEPT = 25
"""The open one, and two years before it."""


def start_of(month: int) -> int:
    """The Unix time at which a month begins, in UTC. Months count from January 1970, which is 0."""
    year, since_march = divmod(month + 1970 * 12 - 2, 12)
    leap_days = year // 4 - year // 100 + year // 400
    return (365 * year + leap_days + (153 * since_march + 2) // 5 - 719_468) * DAY_S


def month_of(time_s: int) -> int:
    return bisect_right(range((10_000 - 1970) * 12), time_s, key=start_of) - 1


def name_of(month: int) -> str:
    return f"{1970 + month // 12}-{month % 12 + 1:02}"


class Flow(Record, frozen=True, gc=False):
    """What one operator did for the users of another in a month, and what it was paid."""

    lines: int = 0
    airtime_ppm: int = 0
    delivered_bits: int = 0
    cost: int = 0
    waived: int = 0
    paid: int = 0
    """Outside the chain, by the creditor's own word."""
    brought_forward: int = 0
    """What it was owed as the month began."""


class Period(Record, frozen=True):
    since_s: int
    """The month's start, or the first time that the chain's clock was set."""
    until_s: int
    """The next month's start if this one is closed, and otherwise the chain's clock."""
    is_closed: bool


class Sheet(Record, frozen=True):
    """One operator's month with all the others."""

    operator: str
    period: Period
    given: dict[str, Flow]
    taken: dict[str, Flow]


class Month(Record, frozen=True, dict=True):
    period: Period
    flows: dict[str, dict[str, Flow]]
    """By server, then by home. Every member of that month has a row, and so has every debtor."""

    @property
    def name(self) -> str:
        return name_of(month_of(self.period.since_s))

    def sheet(self, operator: str) -> bytes:
        taken = {server: row[operator] for server, row in self.flows.items() if operator in row}
        return msgspec.json.encode(Sheet(operator, self.period, self.flows[operator], taken))

    @cached_property
    def tree(self) -> merkle.Tree:
        return merkle.Tree([self.sheet(operator) for operator in self.flows])
