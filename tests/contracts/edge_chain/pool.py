"""A region run in one process: the real contracts, under O-DUs written from the rule alone."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs_contracts.common import events as ev
from bcpfs_contracts.common import transactions as tx
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_contracts.edge_chain.choice import choose
from bcpfs_contracts.edge_chain.config import UserPolicy
from bcpfs_contracts.edge_chain.instant import commitment
from bcpfs_contracts.edge_chain.packing import narrowed, runs_of
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_ledger import merkle
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey


class Odu:
    """Honest. An attack overrides what it says, or what it really sends."""

    def __init__(self, pool, name):
        self.pool, self.name, self.own = pool, name, pool.homes == name
        self.kept, self.carried = {}, {}

    def claimed(self, rates_bps):
        return rates_bps

    def decide(self, rates_bps, ranking):
        return choose(rates_bps, ranking)

    def sent(self, claimed_bps, true_bps):
        return np.minimum(claimed_bps, true_bps)

    def counted(self, bits):
        return bits

    def say(self, report):
        return [report]

    def serve(self, true_bps):
        """One slot in instant mode. Returns its service, and the bits that each user got."""
        pool, (height, weights) = self.pool, self.pool.latched
        rates_bps = self.claimed(true_bps)
        columns, served_bps = self.decide(
            rates_bps, commitment.ranking_of(weights, self.name, pool.ids)
        )
        tree = merkle.Tree([commitment.leaf(row, None) for row in rates_bps])
        self.kept[pool.slot] = (rates_bps, tree)
        choices = np.maximum(columns, 0).astype("<u2").tobytes()
        service = tx.Service(
            height, runs_of(pool.ids), pool.ttis, 1, choices, narrowed(served_bps), tree.root
        )
        sent_bps = self.sent(served_bps, true_bps[np.arange(pool.ttis), columns])
        return service, pool.carry(self.name, columns, sent_bps)

    def counts(self, slot, bits):
        if not self.pool.has_counts:
            return ()
        received = (
            tx.Received(server, int(self.pool.ids[n]), int(row[n]))
            for server, real in bits.items()
            if server != self.name
            for row in [self.counted(real)]
            for n in (row * self.own).nonzero()[0]
        )
        return (tx.HomeCount(slot, tuple(received)),)

    def service_report(self, service, counts):
        pool, openings = self.pool, []
        height, weights = pool.newest or (0, None)
        for slot, tti in weights.samples.get(self.name, ()) if weights else ():
            if slot in self.kept:
                rates_bps, tree = self.kept[slot]
                openings.append(commitment.opening_of(slot, tti, rates_bps[tti], None, tree))
        challenge = pool.random.bytes(16)
        return tx.ServiceReport(
            pool.slot, runs_of(pool.ids), service, height, challenge, tuple(openings), counts
        )


class Pool:
    """Rayleigh fading at −20 to −10 dB, drawn afresh in each TTI."""

    def __init__(
        self, users=10, *, operators=4, ttis=10, seed=1, has_counts=True, protocol=NEWEST, **rules
    ):
        blueprint = Blueprint(
            operators=operators, users=users, rules=Rules(**rules), protocol=protocol
        )
        keys = {name: SigningKey(name.encode().ljust(32)) for name in blueprint.names}
        self.genesis = genesis_of(blueprint, keys, dict.fromkeys(keys, "127.0.0.1:1"))
        self.state, self.height, self.slot = EdgeState.at_genesis(self.genesis, "r1"), 0, 0
        self.ids = self.state.registry.ids
        self.homes = np.array([user.home for user in self.state.registry.users])
        self.random, self.has_counts = np.random.default_rng(seed), has_counts
        self.ttis = ttis if self.genesis.rules.is_instant else 1
        self.slots_per_s = 1000 / self.genesis.rules.slot_ms
        means = 10 ** (self.random.uniform(-20, -10, len(self.ids)) / 10)
        self.mean_snr = dict.fromkeys(keys, means)
        self.odus = {name: Odu(self, name) for name in keys}
        self.events, self.newest, self.latched, self._last_bits = [], None, None, {}
        self.start_measuring()

    def start_measuring(self):
        self.bits, self.events = np.zeros(len(self.ids)), []
        self.cells = {name: np.zeros(len(self.ids)) for name in self.mean_snr}
        self.first_slot = self.slot

    def configure(self, **changes):
        config = replace(self.state.config, **changes)
        user_policy = UserPolicy.of(config, self.state.registry)
        self.state = dataclasses.replace(self.state, config=config, user_policy=user_policy)

    def block(self, *inputs):
        self.height += 1
        transactions = tuple(Transaction(who, encode(body), bytes(64)) for who, body in inputs)
        self.last_block = Block(self.height, bytes(32), transactions)
        self.state, events = EDGE_MACHINE.apply(self.state, self.last_block)
        self.events += events
        for event in events:
            if isinstance(event, ev.Weights):
                self.newest = (self.height, event)
        return events

    def call(self, operator, *calls):
        batch = tx.Batch(self.state.nonce_of(operator) + 1, tuple(map(encode, calls)))
        return self.block((operator, batch))

    def draw_snr(self, name):
        return self.random.exponential(self.mean_snr[name], (self.ttis, len(self.ids)))

    def carry(self, name, columns, sent_bps):
        is_used = columns >= 0
        self.cells[name] += np.bincount(columns[is_used], minlength=len(self.ids))
        bits = np.ceil(
            np.bincount(columns[is_used], sent_bps[is_used], len(self.ids))
            / self.slots_per_s
            / self.ttis
        )
        self.bits += bits
        return bits

    def run(self, slots):
        for _ in range(slots):
            self.block(*self.reports()) if self.state.config.rules.is_instant else self._grant()
        return self

    def reports(self):
        """A slot's reports in instant mode, decided on the weights of two slots before."""
        self.slot += 1
        services, bits = {}, {}
        for name, odu in self.odus.items():
            counted = self.latched[1].slots.get(name) if self.latched else None
            if counted and self.slot - counted <= self.genesis.rules.max_age_slots:
                true_bps = (1e6 * np.log2(1 + self.draw_snr(name))).astype(np.int64)
                services[name], bits[name] = odu.serve(true_bps)
        self.latched = self.newest
        return [
            (name, report)
            for name, odu in self.odus.items()
            for report in odu.say(
                odu.service_report(services.get(name), odu.counts(self.slot, bits))
            )
        ]

    def _grant(self):
        self.slot += 1
        inputs, true_bps = [], {}
        for name, odu in self.odus.items():
            true_bps[name] = 1e6 * np.log2(1 + self.draw_snr(name))
            values = np.round(1e6 * (2 ** (odu.claimed(true_bps[name])[0] / 1e6) - 1))
            report = tx.Report(
                self.slot,
                self.ids.tobytes(),
                values.astype("<i8").tobytes(),
                delivered=tuple(tx.Delivery(*pair) for pair in odu.carried.items()),
                counts=odu.counts(self.slot - 1, self._last_bits) if self._last_bits else (),
            )
            odu.carried = {}
            inputs += [(name, one) for one in odu.say(report)]
        self._last_bits = {}
        for grant in self.block(*inputs):
            if isinstance(grant, ev.Scheduled) and grant.user and grant.slot == self.slot:
                odu, column = self.odus[grant.operator], self.ids.searchsorted([grant.user_id])
                real_bps = np.ceil(true_bps[grant.operator][0, column]) + 20
                sent_bps = odu.sent(np.array([grant.rate_bps]), real_bps)
                self._last_bits[grant.operator] = self.carry(grant.operator, column, sent_bps)
                odu.carried[grant.slot] = grant.bits

    def seen(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def throughput_bps(self):
        return self.bits * self.slots_per_s / (self.slot - self.first_slot)

    def gains(self):
        """Over PF alone, which gives each user the best fade of its home's N, 1/N of the time."""
        draws, alone_bps = np.random.default_rng(0), np.zeros(len(self.ids))
        for name, means in self.mean_snr.items():
            own = self.homes == name
            best = draws.exponential(size=(4000, own.sum())).max(axis=1)
            alone_bps[own] = 1e6 * np.log2(1 + np.outer(best, means[own])).mean(axis=0) / own.sum()
        return self.throughput_bps / alone_bps

    def gain_by_home(self):
        gains = self.gains()
        return {name: float(gains[self.homes == name].mean()) for name in self.mean_snr}

    def airtime(self, server, home):
        return self.cells[server][self.homes == home].sum() / self.cells[server].sum()
