"""The guards while a block is changing them."""

from collections.abc import Iterable, Mapping
from itertools import chain, compress

import numpy as np

from bcpfs_contracts.arithmetic.logarithm import Flags
from bcpfs_contracts.common.events import Disputed, Event, Usage
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.common.transactions import HomeCount
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.legacy.fairness import airtime, counts
from bcpfs_contracts.edge_chain.legacy.fairness.state import (
    Bits,
    CountComparison,
    FairnessState,
    Homes,
    Statement,
    disputed_pairs,
    held_homes,
)
from bcpfs_contracts.edge_chain.registration import Registry
from bcpfs_contracts.edge_chain.scheduling import E8_PER_BPS, FULLY_GATHERED, Averages, mean_bps
from bcpfs_ledger.encoding import MAX_INTEGER

_Waiting = dict[tuple[str, str], list[Statement]]
"""By server and home."""


def _by_pair(statements: Iterable[Statement]) -> _Waiting:
    waiting: _Waiting = {}
    for one in statements:
        waiting.setdefault((one.server, one.home), []).append(one)
    return waiting


def _add(waiting: _Waiting, server: str, home: str, slot: int, bits: Bits) -> None:
    statement = Statement(server, home, slot, bits, min(counts.total(bits), MAX_INTEGER))
    waiting.setdefault((server, home), []).append(statement)


class Guards:
    def __init__(
        self,
        state: FairnessState,
        clock: int,
        config: RegionConfig,
        registry: Registry,
        events: list[Event],
    ) -> None:
        self._config, self._registry, self._events = config, registry, events
        self._clock, self._age_slots = max(clock, state.clock), config.rules.max_age_slots
        self._disputed = state.disputed()
        self._allowance, self._airtime = dict(state.allowance_ppm), dict(state.airtime_ppm)
        self._peak_bits, self._counted = dict(state.peak_bits), dict(state.counted)
        self._claims, self._counts = _by_pair(state.claims), _by_pair(state.counts)
        self._tallies = {server: dict(row) for server, row in state.tallies.items()}
        self._passed_slots = self._clock - state.clock
        usual = airtime.typical(state.giving) if state.giving else WHOLE_PPM
        self._giving = {name: state.giving.get(name, usual) for name in config.offers}
        self._standings = airtime.standings_ppm(self._giving)
        self._believed = {server: dict(row) for server, row in state.believed.items()}
        self._agreed: list[tuple[str, str, Bits]] = []
        self._uncounted: list[tuple[str, str, Bits]] = []

    def is_on_clock(self, slot: int) -> bool:
        """Air is neither granted nor billed ahead of the others, nor too late to be counted."""
        return -2 * self._age_slots <= slot - self._clock <= self._age_slots // 2

    def note_airtime(self, server: str, used_ppm: Mapping[str, int]) -> None:
        """One slot of `server`'s channel, by home."""
        limits = limits_on(server, self._config, self._disputed, self._standings)
        allowance, shown = self._allowance.get(server, {}), self._airtime.get(server, {})
        self._allowance[server] = {
            home: airtime.spent(
                allowance.get(home, airtime.BURST_PPM), limits.get(home, 0), used_ppm.get(home, 0)
            )
            for home in self._registry.homes
            if home != server
        }
        self._airtime[server] = {
            home: airtime.faded(shown.get(home, 0)) + used_ppm.get(home, 0) // airtime.MEMORY_SLOTS
            for home in self._registry.homes
        }

    def note_counts(self, home: str, given: Iterable[HomeCount]) -> None:
        own = self._registry.homes.get(home)
        for count in given if own is not None else ():
            if count.slot in self._counted.get(home, ()) or not self.is_on_clock(count.slot):
                continue
            self._counted[home] = (*self._counted.get(home, ()), count.slot)
            by_server: dict[str, dict[int, int]] = {k: {} for k in self._config.offers if k != home}
            places = self._registry.locate(np.array([r.user_id for r in count.received], np.int64))
            for one, place in zip(count.received, places.tolist(), strict=True):
                if one.operator in by_server and place >= 0 and own is not None and own[place]:
                    by_server[one.operator][one.user_id] = one.bits
            for server, bits in by_server.items():
                if bits:
                    _add(self._counts, server, home, count.slot, tuple(bits.items()))

    def note_service(self, server: str, slot: int, served: Iterable[tuple[int, Usage]]) -> set[str]:
        """Returns the homes not to bill: there are none."""
        by_home: dict[str, list[tuple[int, int]]] = {}
        for place, usage in served:
            if place >= 0:
                user_id = self._registry.users[place].id
                by_home.setdefault(usage.home, []).append((user_id, usage.delivered_bits))
        if by_home or self._config.rules.is_instant:
            self._note_bits(server, slot, {home: tuple(own) for home, own in by_home.items()})
        return set()

    def _note_bits(self, server: str, slot: int, by_home: Mapping[str, Bits]) -> None:
        """What `server` says that it delivered in a slot."""
        carried_bits = sum(map(counts.total, by_home.values()))
        self._peak_bits[server] = max(airtime.faded(self._peak_bits.get(server, 0)), carried_bits)
        for home, bits in by_home.items():
            if home == server:
                self._agreed.append((server, home, bits))
            elif (server, home) in self._disputed:
                continue
            elif home in self._counted:
                _add(self._claims, server, home, slot, bits)
            else:
                self._uncounted.append((server, home, bits))

    def _match_claims(self) -> None:
        """A claim is done with when it is matched, or has waited as long as a count can take."""
        oldest, skew = self._clock - self._age_slots // 2, self._age_slots // 4
        for (server, home), claims in self._claims.items():
            counted, waiting = set(self._counted.get(home, ())), []
            for one in claims:
                if one.slot in counted:
                    one, agreed = counts.matched(one, self._counts.get((server, home), []))
                    self._agreed.append((server, home, agreed))
                if one.bits and one.slot >= oldest:
                    waiting.append(one)
                elif not one.bits or counted.issuperset(
                    range(one.slot - skew, one.slot + skew + 1)
                ):
                    self._compare(one)
                else:
                    self._uncounted.append((server, home, one.bits))
            claims[:] = waiting

    def _compare(self, claim: Statement) -> None:
        server, home = claim.server, claim.home
        if (server, home) in self._disputed:
            return
        row = self._tallies.setdefault(server, {})
        tally = counts.compared(
            row.get(home, CountComparison()), claim.total_bits, counts.total(claim.bits)
        )
        started = counts.dispute(tally, self._clock, self._age_slots)
        row[home] = started or tally
        if started:
            self._disputed |= {(server, home), (home, server)}
            sums = (tally.claimed_bits, tally.differing_bits)
            self._events.append(Disputed(server, home, *sums, started.until_slot))

    def _believe(self, server: str, home: str, claimed: Bits, averages: Averages) -> Bits:
        config, row = self._config, self._believed.setdefault(server, {})
        wider = -(-config.shares.get(server, 0) // max(config.shares.get(home, 0), 1))
        claimed = counts.plausible(claimed, self._peak_bits.get(home, 0) * wider)
        places = self._registry.locate(np.array([user for user, _ in claimed], np.int64))
        means_bps = mean_bps(Averages(*(column[places[places >= 0]] for column in averages)))
        believed = []
        for (user, bits), bps in zip(
            compress(claimed, places >= 0), means_bps.tolist(), strict=True
        ):
            mean_bits, share_ppm = bps * config.rules.slot_ms // 1000, config.shares.get(server, 0)
            until_slot = counts.believed_until(
                row.get(user, 0), bits, mean_bits, share_ppm, self._clock, self._age_slots
            )
            if until_slot is not None:
                row[user] = until_slot
                believed.append((user, bits))
        return tuple(believed)

    def take_received(self, averages: Averages, active: Flags) -> dict[int, int]:
        """The service that is to enter the averages, in bit/s by place. Givers get their due."""
        self._match_claims()
        agreed = self._agreed
        agreed += [(k, h, self._believe(k, h, bits, averages)) for k, h, bits in self._uncounted]
        self._agreed, self._uncounted = [], []
        received_bps: dict[int, int] = {}
        worth: dict[str, int] = {}
        registry, config = self._registry, self._config
        users = {home: int(np.count_nonzero(own & active)) for home, own in registry.homes.items()}
        one_slot = FULLY_GATHERED // config.rules.alpha_inverse
        for server, home, bits in agreed:
            places = registry.locate(np.array([user for user, _ in bits], np.int64)).tolist()
            parts_ppm = 0
            for place, (_, amount) in zip(places, bits, strict=True):
                if place >= 0 and (rate_bps := amount * 1000 // config.rules.slot_ms):
                    received_bps[place] = received_bps.get(place, 0) + rate_bps
                    # Over the user's mean with this slot in it, which bounds the ratio.
                    gathered, rate = averages.gathered.item(place) + one_slot, rate_bps * E8_PER_BPS
                    mean = averages.throughput.item(place) * FULLY_GATHERED + rate * one_slot
                    parts_ppm += WHOLE_PPM * rate * gathered // mean
            if home != server:
                given = parts_ppm * config.shares.get(home, 0) // max(users.get(home, 0), 1)
                worth[server] = worth.get(server, 0) + given
        self._update_giving(worth, {home for home, count in users.items() if count})
        return received_bps

    def _update_giving(self, worth: Mapping[str, int], waiting: set[str]) -> None:
        """Against what is due: the server's share, times that of the rivals who want service."""
        shares, passed, self._passed_slots = self._config.shares, self._passed_slots, 0
        usual = airtime.typical(self._giving)
        for server, value in self._giving.items():
            rivals = (h for h in waiting if h != server and (server, h) not in self._disputed)
            if due := shares.get(server, 0) * sum(shares.get(home, 0) for home in rivals):
                given = worth.get(server, 0) * WHOLE_PPM // due // airtime.MEMORY_SLOTS
                value = airtime.faded(value, passed) + given
            else:
                value = usual
            self._giving[server] = value
        # So that nobody lives long on what it once gave.
        most = 2 * airtime.typical(self._giving) or WHOLE_PPM
        self._giving = {server: min(value, most) for server, value in self._giving.items()}

    def _of_members(self, rows: dict[str, dict[str, int]]) -> dict[str, dict[str, int]]:
        members = self._config.validators.keys
        return {server: row for server, row in rows.items() if server in members}

    def held(self) -> Homes:
        return held_homes(self._of_members(self._allowance))

    def closed(self) -> set[tuple[str, str]]:
        """For what is served next. A dispute that ends in this block still covers its reports."""
        return disputed_pairs(self._tallies, self._clock)

    def finish(self) -> FairnessState:
        oldest = self._clock - 2 * self._age_slots
        counted = {
            home: kept
            for home, slots in self._counted.items()
            if (kept := tuple(slot for slot in slots if slot >= oldest))
        }
        return FairnessState(
            self._clock,
            self._of_members(self._allowance),
            self._of_members(self._airtime),
            {server: min(value, MAX_INTEGER) for server, value in self._giving.items()},
            self._peak_bits,
            counted,
            tuple(chain(*self._claims.values())),
            tuple(chain(*(counts.worth_keeping(ones, oldest) for ones in self._counts.values()))),
            self._tallies,
            {
                server: {user: slot for user, slot in row.items() if slot > self._clock}
                for server, row in self._believed.items()
            },
        )


def limits_on(
    server: str, config: RegionConfig, disputed: set[tuple[str, str]], standings: Mapping[str, int]
) -> dict[str, int]:
    pooling = {h: share for h, share in config.shares.items() if (server, h) not in disputed}
    return airtime.limits_ppm(pooling, standings)
