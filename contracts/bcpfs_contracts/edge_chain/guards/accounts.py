"""Each operator's account with each rival: the debt in airtime, and the bills that await counts.

Airtime is in millionths of a slot of the keeper's whole network. Nothing here knows a user.
"""

from collections.abc import Container, Mapping

from msgspec.structs import replace

from bcpfs_contracts.common.events import Disputed, Event
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_ledger.encoding import MAX_COUNT, Record

Homes = dict[str, tuple[str, ...]]
"""Some homes for each host."""

_MOST_CREDITS = 3
"""A debt stops here: what a home takes beyond its credit is airtime that nobody else wanted."""
_FORGIVEN_ONE_IN = 40
"""Of a rival's share, so that no pair is stuck for ever. It is all that a cheat can keep taking."""
_UNPAID_ONE_IN = 10
"""A host bears so much: counts in a core and in an O-DU never quite agree."""
_FIRST_DISPUTE_AGES, _MOST_DOUBLINGS = 30, 7


def credit_ppm(rules: Rules) -> int:
    """Enough for the swings of honest debts. The paper's mode swings by whole slots."""
    if rules.is_steering:
        return WHOLE_PPM * max(1000 // rules.slot_ms, 4)
    slots = 6 if rules.is_instant else 10
    return WHOLE_PPM * max(slots, slots * 50 // rules.slot_ms)


class Bills(Record, frozen=True):
    """How far a home's counts have followed what one host has billed it."""

    uncounted_bits: int = 0
    """Below 0 if the counts came first."""
    advance_ppm: int = 0
    """The airtime of those bits: paid on the host's word alone."""
    unpaid_ppm: int = 0
    """Claimed, and never billed, since the advance had run out."""
    disputes: int = 0
    until_slot: int = 0
    """The end of the last."""


class Accounts(Record, frozen=True):
    """Each table has at most an entry for each two members."""

    clock: int
    debts_ppm: dict[str, dict[str, int]]
    """By keeper and rival: what the rival owes."""
    bills: dict[str, dict[str, Bills]]
    """By host and home."""

    def held(self, rules: Rules) -> set[tuple[str, str]]:
        credit = credit_ppm(rules)
        rows = self.debts_ppm.items()
        return {(host, home) for host, row in rows for home, debt in row.items() if debt > credit}

    def disputed(self) -> dict[tuple[str, str], int]:
        """Each pair that has stopped pooling, both ways round, and until which slot."""
        return {
            pair: bills.until_slot
            for host, row in self.bills.items()
            for home, bills in row.items()
            if bills.until_slot > self.clock
            for pair in ((host, home), (home, host))
        }


class Books:
    """The accounts while a block is changing them. Amounts may be any integers from 0."""

    def __init__(
        self,
        before: Accounts | None,
        clock: int,
        config: RegionConfig,
        running: Container[str],
        events: list[Event],
    ) -> None:
        before = before or Accounts(clock, {}, {})
        self._config, self._running, self._events = config, running, events
        self.clock, self._age_slots = max(clock, before.clock), config.rules.max_age_slots
        self.passed_slots = min(self.clock - before.clock, self._age_slots)
        self.credit_ppm = credit_ppm(config.rules)
        members, debts, bills = config.validators.keys, before.debts_ppm, before.bills
        self.accounts = Accounts(
            self.clock,
            {k: self._faded(k, debts.get(k, {})) for k in config.offers},
            {k: {h: b for h, b in bills.get(k, {}).items() if h in members} for k in config.offers},
        )

    def _faded(self, keeper: str, debts_ppm: Mapping[str, int]) -> dict[str, int]:
        credit, shares, faded = self.credit_ppm, self._config.shares, {}
        for rival in self._config.validators.keys:
            if rival != keeper:
                debt = debts_ppm.get(rival, 0)
                most = shares.get(rival, 0) * self.passed_slots // _FORGIVEN_ONE_IN
                faded[rival] = debt - most * max(min(debt, credit), -credit) // credit
        return faded

    def is_on_clock(self, slot: int) -> bool:
        """Air is neither granted nor billed ahead of the others, nor long after it has passed."""
        return -2 * self._age_slots <= slot - self.clock <= self._age_slots // 2

    def debt_ppm(self, host: str, home: str) -> int:
        return self.accounts.debts_ppm.get(host, {}).get(home, 0)

    def gave(self, host: str, airtime_ppm: Mapping[str, int], lent_ppm: int = 0) -> None:
        """One slot of the host's network, by home. It lends each rival `lent_ppm` of that slot."""
        config, debts = self._config, self.accounts.debts_ppm[host]
        for home, debt in debts.items():
            debt += airtime_ppm.get(home, 0)
            if config.shares_ppm:
                # Shares that a vote has set apart from the spectrum are an agreed gift.
                debt -= config.shares.get(home, 0)
                debt += self._in_own_airtime(host, home, config.shares[host])
            self._set_debt(host, home, debt - min(lent_ppm, max(debt, 0)))

    def got(self, home: str, host: str, worth_ppm: int) -> None:
        """The home's own word on what its users had from the host."""
        if host in (debts := self.accounts.debts_ppm.get(home, {})):
            self._set_debt(home, host, debts[host] - worth_ppm)

    def _in_own_airtime(self, keeper: str, rival: str, rivals_ppm: int) -> int:
        offers = self._config.offers
        rivals_hz = offers[rival].bandwidth_hz if rival in offers else 0
        return rivals_ppm * rivals_hz // offers[keeper].bandwidth_hz

    def _set_debt(self, keeper: str, rival: str, debt_ppm: int) -> None:
        most = _MOST_CREDITS * self.credit_ppm
        if debt_ppm < -most:
            # One slot of a wide channel is worth many of a narrow one.
            least = -min(max(most, self._in_own_airtime(keeper, rival, most)), MAX_COUNT)
            debt_ppm = max(debt_ppm, least)
        self.accounts.debts_ppm[keeper][rival] = min(debt_ppm, most)

    def claimed(self, host: str, home: str, airtime_ppm: int, bits: int) -> bool:
        """The host's word on its service to a home that counts. Returns whether to bill it.

        The advance is half an age of airtime, and none once the pair has been in dispute.
        """
        row, bits = self.accounts.bills[host], min(bits, MAX_COUNT)
        bills, age_ppm = row.get(home) or Bills(), self._age_slots * WHOLE_PPM
        if not bits or bills.until_slot > self.clock:
            return False
        uncounted = min(bills.uncounted_bits + bits, MAX_COUNT)
        advance = bills.advance_ppm + airtime_ppm * max(min(uncounted, bits), 0) // bits
        if advance <= (0 if bills.disputes else age_ppm // 2):
            unpaid = max(bills.unpaid_ppm - airtime_ppm // (_UNPAID_ONE_IN - 1), 0)
            row[home] = Bills(uncounted, advance, unpaid, bills.disputes, bills.until_slot)
            return True
        if (unpaid := bills.unpaid_ppm + airtime_ppm) <= age_ppm:
            row[home] = replace(bills, unpaid_ppm=unpaid)
            return False
        doublings = min(bills.disputes, _MOST_DOUBLINGS)
        until_slot = self.clock + (_FIRST_DISPUTE_AGES * self._age_slots << doublings)
        row[home] = Bills(disputes=doublings + 1, until_slot=until_slot)
        self._events.append(
            Disputed(host, home, max(uncounted, bits), max(uncounted, 0), until_slot)
        )
        return False

    def counted(self, home: str, host: str, bits: int) -> None:
        """The home's count of what the host delivered, before or after the host's claim."""
        if host == home or (row := self.accounts.bills.get(host)) is None:
            return
        bills = row.get(home) or Bills()
        left = max(bills.uncounted_bits - bits, -MAX_COUNT)
        advance = bills.advance_ppm * left // bills.uncounted_bits if left > 0 else 0
        row[home] = Bills(left, advance, bills.unpaid_ppm, bills.disputes, bills.until_slot)

    def held(self) -> Homes:
        """Those whose debt has passed the credit."""
        return by_host(self.accounts.held(self._config.rules))

    def closed(self) -> set[tuple[str, str]]:
        """The pairs in dispute. Nor does a host go on serving, unpaid, a home that is away."""
        return {*self.accounts.disputed()} | {
            (host, home)
            for host, row in self.accounts.bills.items()
            for home, bills in row.items()
            if bills.unpaid_ppm and home not in self._running
        }


def by_host(pairs: set[tuple[str, str]]) -> Homes:
    homes: Homes = {}
    for host, home in sorted(pairs):
        homes[host] = (*homes.get(host, ()), home)
    return homes
