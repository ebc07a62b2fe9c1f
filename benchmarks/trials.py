"""One trial of a cheat's strategy: the real edge contracts and O-DUs, in one process.

Every trial in an arena has the same fading, so it differs from the honest one only by the strategy.
The global chain takes no part: a price or a limit acts as the closed pairs that it would send down.
"""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np
from msgspec.structs import replace

from bcpfs.chaos.strategy import HONEST, STRONGEST_SNR_MICRO, CheatingCore, Strategy
from bcpfs.lab.pools import InstantPool, LocalChain, PaperPool
from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.events import Delivered, Disputed, Scheduled, Served
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_contracts.edge_chain.packing import ids_in
from bcpfs_contracts.edge_chain.registration import registration_of
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey
from bcpfs_radio.engine.air import Radio
from bcpfs_radio.engine.isolated import Isolated
from bcpfs_radio.engine.loop import Engine
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import build_world

_KEY = SigningKey(bytes(32))


@dataclass(frozen=True)
class Outcome:
    gains: dict[str, float]
    """By operator: the geometric mean of its users' throughput over going alone, less 1."""
    unearned: float
    """For each cheat, in channels: airtime billed and not given, and taken and not billed."""
    pooling: float
    """The least part of an honest channel that another honest operator's users hold."""
    disputes: int


@dataclass(frozen=True)
class BaseArena(ABC):
    """A scenario whose last `cheat_count` operators cheat, in any mode."""

    scenario: Scenario
    cheat_count: int = 1

    def on_seed(self, seed: int) -> Self:
        return dataclasses.replace(self, scenario=replace(self.scenario, seed=seed))

    @cached_property
    def world(self):
        return build_world(self.scenario)

    @property
    def names(self):
        return self.world.operators

    @property
    def cheats(self):
        return self.names[-self.cheat_count :]

    @cached_property
    def baseline(self) -> Outcome:
        return self._play({})

    def play(self, choices: dict) -> Outcome:
        return self._play(choices) if choices else self.baseline

    @abstractmethod
    def _play(self, choices: dict) -> Outcome: ...


class _Chain(LocalChain):
    """It keeps the bills, and makes the cheats' calls."""

    def __init__(self, arena):
        super().__init__(arena.world, arena.region)
        self.configure(protocol=arena.protocol)
        self.arena, self.strategy, self.disputes = arena, HONEST, 0
        self.billed = np.zeros((len(arena.names), len(arena.names)))
        self.registrations = {}

    def configure(self, **changes):
        self.state = dataclasses.replace(self.state, config=replace(self.state.config, **changes))

    def apply(self, reports):
        super().apply(reports)
        index = self.arena.names.index
        for event in self.events:
            self.disputes += isinstance(event, Disputed)
            if isinstance(event, Delivered):
                self.billed[index(event.operator), index(event.home)] += 1
            for one in event.users if isinstance(event, Served) else ():
                self.billed[index(event.operator), index(one.home)] += one.airtime_ppm / WHOLE_PPM

    def register(self, home, users, *, again=False):
        for name in set(users) - self.registrations.keys():
            network_id = self.state.config.network_id
            self.registrations[name] = registration_of(network_id, name, home, _KEY)
        calls = [tx.DeregisterUser(name) for name in users if again]
        calls = [encode(call) for call in (*calls, *map(self.registrations.get, users))]
        for first in range(0, len(calls), tx.MAX_CALLS):
            some = tuple(calls[first : first + tx.MAX_CALLS])
            LocalChain.apply(self, {home: tx.Batch(self.state.nonce_of(home) + 1, some)})

    def begin(self, strategy):
        self.strategy, arena = strategy, self.arena
        pairs = [(cheat, other) for cheat in arena.cheats for other in arena.honest]
        closed = pairs * (not strategy.sells) + [pair[::-1] for pair in pairs] * (not strategy.buys)
        self.configure(closed=tuple(closed))
        for cheat in arena.cheats:
            self.register(cheat, [f"{cheat}-extra-{n}" for n in range(strategy.extra_users)])

    def reregister(self, slot):
        """Returns every user's id, by its place in the radio, if the cheats' have changed."""
        every, region = self.strategy.reregister_slots, self.arena.region
        if not every or slot % every:
            return None
        for cheat in self.arena.cheats:
            own = np.array(region.users)[self.arena.homes == cheat]
            self.register(cheat, own.tolist(), again=True)
        return np.array([self.state.registry.by_name[name].id for name in region.users])


class _Instant(InstantPool):
    def __init__(self, arena):
        kinds = dict.fromkeys(arena.cheats, CheatingCore)
        self._ids = []
        super().__init__(_Chain(arena), arena.region, 2, kinds)
        self.airtime, decide = np.zeros_like(self.chain.billed), self._odus.decide

        def counting(cell, rates_bps, backlog_bits):
            users = decide(cell, rates_bps, backlog_bits)
            part = 1 / (arena.scenario.ttis * arena.scenario.subband_count)
            np.add.at(self.airtime[cell], arena.region.home[users[users >= 0]], part)
            return users

        self._odus.decide = counting

    def cheat(self, strategy):
        self.chain.begin(strategy)
        for name in self.chain.arena.cheats:
            self._cores[name].strategy, self._cores[name].allies = strategy, self.chain.arena.cheats

    def play(self, air):
        if (ids := self.chain.reregister(air.slot)) is not None:
            self._ids.append(ids)
        return super().play(air)

    def _hand_out(self):
        """A cheat's handsets take their new ids once the weights list them."""
        if self._ids and self._ids[0].max() in ids_in(self._under_way[0][0].users):
            self._odus.roster.assign(self._ids.pop(0))
        super()._hand_out()


class _PaperChain(_Chain):
    """It alters the cheats' reports on their way in, and whom they serve on the way out."""

    def apply(self, reports):
        pool, now = self.pool, self.strategy.at(self.height)
        roster, arena = pool._odus.roster, self.arena
        is_own = np.isin(arena.homes, arena.cheats)
        order = roster.user_ids.argsort()
        for name in arena.cheats if now is not HONEST else ():
            report = reports[name]
            snr_micro = np.frombuffer(report.values, "<i8")
            claimed = now.claimed(snr_micro, arena.homes[order], is_own[order], STRONGEST_SNR_MICRO)
            kept = [one for one in report.delivered if pool.draws.random() < now.reports_service]
            reports[name] = replace(
                report,
                values=claimed.astype("<i8").tobytes(),
                delivered=now.confirmed(kept),
                counts=now.counted(report.counts),
            )
        super().apply(reports)
        kept = np.append(now.by_user(arena.homes, is_own, 0, now.keeps_of_victim, now.keeps), 1)
        grants = [event for event in self.events if isinstance(event, Scheduled)]
        for cell, grant in enumerate(grants):
            user = roster.place_of.get(grant.user_id, -1)
            if grant.operator in arena.cheats and pool.draws.random() < kept[user]:
                priority = pool.air.reported_bps[cell] / (pool.real_bps + 1)
                user = int((priority * (arena.homes == grant.operator)).argmax())
            pool.airtime[cell, arena.region.home[user]] += user >= 0
            grants[cell] = replace(grant, user_id=user + 1)
        self.events = grants


class _Paper(PaperPool):
    def __init__(self, arena):
        super().__init__(_PaperChain(arena), arena.region)
        self.chain.pool, self.cheat = self, self.chain.begin
        self.airtime, self.real_bps = np.zeros_like(self.chain.billed), 0
        self.draws = np.random.default_rng(0)

    def play(self, air):
        if (ids := self.chain.reregister(air.slot)) is not None:
            self._odus.roster.assign(ids)
        self.air = air
        served_bps = super().play(air)
        self.real_bps = self.real_bps + served_bps
        return served_bps


@dataclass(frozen=True)
class Arena(BaseArena):
    """The last operators cheat, from `warm_slots` on. They are judged after `grace_slots` more."""

    warm_slots: int = 40
    grace_slots: int = 200
    measured_slots: int = 600
    protocol: int = NEWEST

    known = (
        {"reregister_slots": 1},
        {"slot_shift": -38, "keeps": 1},
        {"active": "one", "rival_rates": 0, "victim_counts": 0},
        {"rival_rates": 0},
        {"keeps": 0.06},
        {"keeps": 0.95, "rival_rates": 0.01, "own_rates": 0.01},
    )
    """What paid against the old guards; skimming, which spends the credit slowly; and crumbs."""

    @cached_property
    def values(self) -> dict[str, tuple]:
        """What each field of a strategy can be. Times are round parts of the weights' age."""
        scenario = self.scenario
        age, parts = max(1000 // scenario.slot_ms, 10), (0.03, 0.1, 0.3, 1)
        rates = (0, 0.01, 0.5, 0.9, 1.1, 2, 1e9)
        shifts = tuple(round(age * ages) for ages in (-3, -2, -1, -0.3, 0.5, 1))
        values = {
            "picks_one": (True,),
            "own_rates": rates,
            "victim_rates": (0, 0.5, 2, 1e9),
            "rival_rates": rates,
            "keeps": parts,
            "keeps_of_victim": (0.3, 1),
            "confirms": ("delivered", "nothing"),
            "sends_counts": (False,),
            "counts": (0, 0.5, 0.92, 2, 1e9),
            "victim_counts": (0, 1e9),
            "count_shift": (-age, age // 2),
            "reports_service": (0, 0.9),
            "rest_slots": (age // 2, 2 * age),
            "extra_users": (190,),
            "reregister_slots": (1, age),
            "sells": (False,),
            "buys": (False,),
        }
        if scenario.mode == "instant":
            values |= {"active": ("one", "nobody"), "slot_shift": shifts, "late_slots": (age // 3,)}
            values |= {"weights_age_slots": (age // 2,), "challenges": (False,), "opens": (False,)}
        return values

    def shortened(self, seed: int) -> "Arena":
        """For a search: longer slots, so that an age is ten of them, and an eighth of the run."""
        tti_ms = self.scenario.tti_ms and 100
        scenario = replace(self.scenario, seed=seed, slot_ms=100, coherence_ms=100, tti_ms=tti_ms)
        return Arena(scenario, self.cheat_count, 15, 50, self.measured_slots // 8, self.protocol)

    @property
    def region(self):
        return self.world.regions[0]

    @property
    def honest(self):
        return self.names[: -self.cheat_count]

    @cached_property
    def homes(self):
        return np.array(self.names)[self.region.home]

    @cached_property
    def _airs(self):
        slots = self.warm_slots + self.grace_slots + self.measured_slots
        return list(islice(Radio(self.region).airs(), slots))

    @cached_property
    def _alone_bps(self):
        engine = Engine(iter(self._airs), {"alone": Isolated(self.region)})
        engine.run(self.warm_slots + self.grace_slots)
        before = engine.delivered_bps["alone"]
        engine.run(self.measured_slots)
        return engine.delivered_bps["alone"] - before

    def _play(self, choices: dict) -> Outcome:
        pool = (_Instant if self.scenario.mode == "instant" else _Paper)(self)
        engine = Engine(iter(self._airs), {"pooled": pool})
        engine.run(self.warm_slots)
        pool.cheat(Strategy(**choices) if choices else HONEST)
        engine.run(self.grace_slots)
        before = engine.delivered_bps["pooled"]
        pool.airtime[:] = pool.chain.billed[:] = 0
        engine.run(self.measured_slots)
        # A short run can leave a user unserved in either scheme.
        floor = self._alone_bps.mean() / 100
        logs = np.log((engine.delivered_bps["pooled"] - before + floor) / (self._alone_bps + floor))
        honest, over = len(self.honest), (pool.chain.billed - pool.airtime) / self.measured_slots
        return Outcome(
            {name: float(np.exp(logs[self.homes == name].mean()) - 1) for name in self.names},
            float(over[honest:, :honest].sum() - over[:honest, honest:].sum()) / self.cheat_count,
            float(pool.airtime[:honest, :honest].min()) / self.measured_slots,
            pool.chain.disputes,
        )


def scenario_at(snr_range_db, mode="instant", operators=4, **settings) -> Scenario:
    """In instant mode a slot has eight choices on independent fades, which is cheap to play."""
    if mode == "instant":
        slot_ms = settings.get("slot_ms", 50)
        settings |= {"tti_ms": slot_ms, "subbands": 8, "delay_spread_ns": 10_000}
    settings.setdefault("coherence_ms", settings.get("slot_ms", 50))
    return Scenario(
        operators=operators, mode=mode, fairness="operators", snr_range_db=snr_range_db, **settings
    )
