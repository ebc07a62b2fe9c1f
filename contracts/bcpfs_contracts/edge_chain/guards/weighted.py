"""The guards where weights decide: in the paper's mode and in instant mode.

Averages. A user's average takes what its home delivered and what its home counted, and no more. So
an operator can move its own users' weights as it likes, and nobody else's.

Worth. A bit is worth its user's weight. An operator knows what a slot of its own channel yields for
its own users in those terms, so

    got = Σ weight · counted bits / (Σ weight · own bits / own airtime)

Bids. Shares alone would leave a weak operator ever in debt, and so held back. Each home's weights
are therefore multiplied by its *bid*, which falls while it owes and rises while it is owed: by the
middle one of its accounts, so that no one rival can push it. A bid is no part of anyone's defence.

A home that sends no counts knows nothing for itself, and has to take its rivals' word. It then
gives each little more than its share, and believes each for little more than its share of a user's
throughput.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from operator import attrgetter
from statistics import median_low

import numpy as np
from msgspec.structs import replace

from bcpfs_contracts.arithmetic.logarithm import FRACTION_BITS, Flags, Ints
from bcpfs_contracts.common.events import Event, Usage
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.common.transactions import HomeCount
from bcpfs_contracts.edge_chain import weighting
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.guards.accounts import Accounts, Books, Homes, by_host
from bcpfs_contracts.edge_chain.registration import Registry
from bcpfs_contracts.edge_chain.scheduling import Averages
from bcpfs_ledger.encoding import MAX_COUNT, Record

_MEMORY_SLOTS = 64
"""Over which a rival's part of a channel is averaged, and what the channel yields its own users."""
_MOST_PERCENT, _UNCOUNTED_PERCENT = 150, 120
"""Of its share: what a rival may hold while others wait, so that none can buy a third one out."""
_BID_STEP, _MOST_BID = (1 << FRACTION_BITS) // 6, 6 << FRACTION_BITS
"""Logarithms. A debt of one credit lowers a bid by a step at once. Steeper, and weights swing."""
_GROUPS, _AHEAD_AGES = 64, 6
"""Without counts: users are believed for in groups, by id, and so far ahead of the steady rate."""


class Keeper(Record, frozen=True):
    """What one operator's own reports have said. Each table has at most an entry for a member."""

    own_ppm: int
    own_worth: int
    """Its own users' recent airtime on its own channel, and what that was worth."""
    bid: int = 0
    airtime_ppm: dict[str, int] = {}  # noqa: RUF012
    """By rival: its recent part of this operator's channel."""
    counted_slot: int = 0
    patience: int = 0
    """It is a home that counts, until so many more of its reports have come without counts."""
    believed: dict[str, dict[int, int]] = {}  # noqa: RUF012
    """By rival and group of users: the slot up to which its word has been taken."""

    def limit_ppm(self, share_ppm: int) -> int:
        return share_ppm * (_MOST_PERCENT if self.patience else _UNCOUNTED_PERCENT) // 100


class GuardsState(Record, frozen=True):
    accounts: Accounts
    keepers: dict[str, Keeper]

    def held(self, config: RegionConfig) -> set[tuple[str, str]]:
        return self.accounts.held(config.rules) | {
            (host, home)
            for host, keeper in self.keepers.items()
            for home, ppm in keeper.airtime_ppm.items()
            if ppm > keeper.limit_ppm(config.shares.get(home, 0))
        }


def _middle(values: list[int]) -> int:
    ordered = sorted(values)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) // 2


class Guards:
    """The guards while a block is changing them."""

    def __init__(
        self,
        before: GuardsState | None,
        clock: int,
        config: RegionConfig,
        registry: Registry,
        events: list[Event],
        running: Container[str],
    ) -> None:
        self.books = Books(before.accounts if before else None, clock, config, running, events)
        self.is_on_clock = self.books.is_on_clock
        self._config, self._registry = config, registry
        known = before.keepers if before else {}
        # Until it knows better, an operator takes its channel to be worth all that its users get.
        self._keepers = {
            name: known.get(name) or Keeper(WHOLE_PPM, weighting.WORTH * config.shares.get(name, 0))
            for name in (*config.validators.keys, *registry.homes)
        }
        self._received_bps: dict[int, int] = {}
        self._hearsay: list[tuple[str, str, int, int]] = []
        self._unvalued: list[tuple[str, str, int, int]] = []
        """Both hold a host, a home, a user's place and its bit/s."""
        self._own_ppm: dict[str, int] = {}

    def note_counts(self, home: str, counts: Sequence[HomeCount]) -> None:
        """Once for each report. Counts are taken in the order of their slots, and each once."""
        keeper, age_slots = self._keepers[home], self._config.rules.max_age_slots
        counted_slot, patience = keeper.counted_slot, max(keeper.patience - 1, 0)
        for count in sorted(counts, key=attrgetter("slot")):
            if counted_slot < count.slot <= self.books.clock + age_slots:
                counted_slot, patience = count.slot, 2 * age_slots
                self._note_count(home, count)
        self._keepers[home] = replace(keeper, counted_slot=counted_slot, patience=patience)

    def _note_count(self, home: str, count: HomeCount) -> None:
        users, bits_by_host = self._registry.users, dict.fromkeys(self._config.offers, 0)
        bits_by_host.pop(home, None)
        places = self._registry.locate(np.array([one.user_id for one in count.received], np.int64))
        for one, place in zip(count.received, places.tolist(), strict=True):
            if one.operator in bits_by_host:
                bits_by_host[one.operator] += one.bits
                if place >= 0 and users[place].home == home:
                    self._note_bits(one.operator, home, place, one.bits, is_known=True)
        for host, bits in bits_by_host.items():
            if bits:
                self.books.counted(home, host, bits)

    def _note_bits(self, host: str, home: str, place: int, bits: int, *, is_known: bool) -> None:
        if rate_bps := min(bits * 1000 // self._config.rules.slot_ms, MAX_COUNT):
            self._unvalued.append((host, home, place, rate_bps))
            if is_known:
                self._received_bps[place] = self._received_bps.get(place, 0) + rate_bps
            else:
                self._hearsay.append((host, home, place, rate_bps))

    def note_service(self, host: str, slot: int, served: Iterable[tuple[int, Usage]]) -> set[str]:
        """The host's word on one slot, by users' places or −1. Returns the homes not to bill."""
        if host not in self._config.offers:
            return set()  # It confirms its last grants, and has no accounts any more.
        airtime_ppm: dict[str, int] = {}
        claims: dict[str, tuple[int, int]] = {}
        own_ppm = self._own_ppm.get(host, 0)
        for place, usage in served:
            home, ppm, bits = usage.home, usage.airtime_ppm, usage.delivered_bits
            airtime_ppm[home] = airtime_ppm.get(home, 0) + ppm
            if home != host and home in self._keepers and self._keepers[home].patience:
                claimed_ppm, claimed_bits = claims.get(home, (0, 0))
                claims[home] = (claimed_ppm + ppm * (bits > 0), claimed_bits + bits)
            elif place >= 0:
                self._note_bits(host, home, place, bits, is_known=home == host)
                own_ppm += ppm * (home == host)
        self._own_ppm[host] = own_ppm
        self.books.gave(host, airtime_ppm)
        keeper = self._keepers[host]
        recent_ppm = {
            home: (keeper.airtime_ppm.get(home, 0) * (_MEMORY_SLOTS - 1) + airtime_ppm.get(home, 0))
            // _MEMORY_SLOTS
            for home in self._keepers
            if home != host
        }
        self._keepers[host] = replace(keeper, airtime_ppm=recent_ppm)
        return {
            home for home, claim in claims.items() if not self.books.claimed(host, home, *claim)
        }

    def take_received(self, averages: Averages, active: Flags) -> dict[int, int]:
        """The service that is to enter the averages, in bit/s by place."""
        received, self._received_bps = self._received_bps, {}
        if self._hearsay:
            for place, rate_bps in self._believed(averages, active):
                received[place] = received.get(place, 0) + rate_bps
            self._hearsay = []
        return received

    def _believed(self, averages: Averages, active: Flags) -> Iterator[tuple[int, int]]:
        rules, registry, clock = self._config.rules, self._registry, self.books.clock
        means_bps = weighting.own_means_bps(averages, active, registry, rules.alpha_inverse)
        users = {home: max(int((own & active).sum()), 1) for home, own in registry.homes.items()}
        believed = {
            home: {k: dict(self._keepers[home].believed.get(k, {})) for k in self._config.offers}
            for home in registry.homes
        }
        for host, home, place, rate_bps in self._hearsay:
            row, group = believed[home][host], registry.users[place].id % _GROUPS
            until_slot, mean_bps = max(row.get(group, 0), clock), max(means_bps.item(place), 1)
            if until_slot <= clock + _AHEAD_AGES * rules.max_age_slots:
                # No slot carries much more than all of a home's users get together.
                rate_bps = min(rate_bps, 3 * users[home] * mean_bps)
                share_ppm = self._config.shares[host] * _UNCOUNTED_PERCENT // 100 + 1
                steady = share_ppm * mean_bps * (users[home] // _GROUPS + 1)
                row[group] = until_slot + WHOLE_PPM * rate_bps // steady
                yield place, rate_bps
        for home, rows in believed.items():
            kept = {host: row for host, row in rows.items() if row}
            self._keepers[home] = replace(self._keepers[home], believed=kept)

    @property
    def has_unvalued(self) -> bool:
        return bool(self._unvalued)

    def value(self, claims: Ints) -> None:
        """Enter in the accounts what the homes have got, at the users' `weighting.claims_of`."""
        worth: dict[tuple[str, str], int] = {}
        if self._unvalued:
            hosts, homes, places, rates_bps = zip(*self._unvalued, strict=True)
            each = weighting.worth_of(np.array(rates_bps), claims.take(places)).tolist()
            for host, home, amount in zip(hosts, homes, each, strict=True):
                worth[host, home] = worth.get((host, home), 0) + amount
        for name, ppm in self._own_ppm.items():
            keeper = self._keepers[name]
            # The last slot's worth stays, however long its users are served only by others.
            kept = _MEMORY_SLOTS - (keeper.own_ppm > WHOLE_PPM)
            own_worth = keeper.own_worth * kept // _MEMORY_SLOTS + worth.pop((name, name), 0)
            own_ppm = keeper.own_ppm * kept // _MEMORY_SLOTS + ppm
            self._keepers[name] = replace(
                keeper, own_ppm=own_ppm, own_worth=min(own_worth, MAX_COUNT)
            )
        for (host, home), amount in worth.items():
            keeper = self._keepers[home]
            self.books.got(home, host, amount * keeper.own_ppm // max(keeper.own_worth, 1))
        self._unvalued, self._own_ppm = [], {}

    def bids(self) -> Ints:
        """[homes]: the logarithms. Once in a block, after `value`."""
        credit, debts_ppm = self.books.credit_ppm, self.books.accounts.debts_ppm
        slots, self.books.passed_slots = self.books.passed_slots, 0
        lasting, bids = {}, dict.fromkeys(self._registry.homes, 0)
        for home in filter(debts_ppm.__contains__, bids):
            owed = self._owed_ppm(home)
            bids[home] = step = _BID_STEP * owed // credit
            # What lasts builds up: by a step in five credits' time, and four times as fast at last.
            growth = step * (credit + 3 * abs(owed)) * slots * WHOLE_PPM // (5 * credit**2)
            lasting[home] = self._keepers[home].bid + growth
        # Only the bids' differences matter, so they are kept from drifting off together.
        middle = _middle([*lasting.values()] or [0])
        for home, bid in lasting.items():
            kept = max(min(bid - middle, _MOST_BID), -_MOST_BID)
            self._keepers[home] = replace(self._keepers[home], bid=kept)
            bids[home] += kept
        return np.array([*bids.values()])

    def _owed_ppm(self, home: str) -> int:
        """By its middle account, up to the credit either way; the least, if most hold it back."""
        books, own, theirs = self.books, [0], []
        for rival, debt in books.accounts.debts_ppm[home].items():
            both = (debt, books.debt_ppm(rival, home))
            # So high a debt comes of a channel with room to spare, which no bid would change.
            is_traded = max(both) <= 2 * books.credit_ppm
            own.append(both[0] * is_traded)
            theirs.append(both[1] * is_traded)
        if median_low(theirs or [0]) > books.credit_ppm:
            return -books.credit_ppm
        return max(min(_middle(own), books.credit_ppm), -books.credit_ppm)

    def held(self) -> Homes:
        return by_host(self.finish().held(self._config))

    def closed(self) -> set[tuple[str, str]]:
        return self.books.closed()

    def finish(self) -> GuardsState:
        return GuardsState(self.books.accounts, self._keepers)
