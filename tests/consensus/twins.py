"""Attackers that nobody scripted: each faulty validator runs as two honest nodes under one key.

The network is split anew for each term, with one twin of each pair on either side. So a faulty
leader gives out two blocks, and a faulty follower backs both and shows either tail, or none. This
is the Twins method (Bano and others, OPODIS 2021), with some nodes also deaf to some steps.
"""

from dataclasses import dataclass
from random import Random

from bcpfs_consensus import messages as m
from tests.consensus.host import Host
from tests.consensus.world import World

_TERM_MS = 75
_STEPS = (m.Append, m.Ack, m.Locked, m.Endorse)


class Twin:
    """In place of an attack: it exempts its host from the checkers, and changes nothing."""

    is_stalling = False

    def __init__(self, host):
        self.host = host

    def send(self, receivers, message):
        for receiver in receivers:
            self.host.cluster.transmit(self.host.label, receiver, message)

    def overhear(self, sender, message):
        pass

    def tick(self):
        pass


@dataclass(frozen=True)
class Split:
    """One term's network."""

    sides: dict[str, bool]
    away: list[str]
    """They miss the election."""
    deaf: dict[type, set[str]]


class Twins(World):
    def __init__(self, seed, **options):
        random = Random(f"twins {seed}")
        super().__init__(random.choice([4, 4, 4, 7, 7, 7, 7, 10]), seed=seed, **options)
        validators = self.validators = self.genesis.state.validators
        names = list(validators.keys)
        self.last_term = random.randint(2, 6)
        # The first validators are the ones that get to lead.
        liars = random.sample(names[: validators.faults + 2], validators.faults)
        self.honest = [self[name] for name in names if name not in liars]
        self.copies = {name: [name] for name in names}
        for name in liars:
            twin = self.hosts[f"{name}'"] = Host(self, name, f"{name}'")
            self.copies[name].append(twin.label)
            self.after(self.random.uniform(0, self.timing.retry_ms), self._tick, twin)
            for host in (self[name], twin):
                host.attack = Twin(host)
        self.splits, self._entered = {}, {}

    def _draw(self):
        random, validators = self.random, self.validators
        honest = [host.name for host in self.honest]
        # With the twins, the larger side is at or near a quorum: the edge is where rules break.
        larger = validators.quorum - validators.faults + random.choice([-1, 0, 0, 0, 1, 1, 9])
        together = random.sample(honest, min(larger, len(honest)))
        sides = {name: name in together for name in honest}
        for labels in self.copies.values():
            if len(labels) > 1:
                sides |= zip(labels, random.sample([True, False], 2), strict=True)
        shares = {m.Append: [0, 0, 0, 0.3], m.Endorse: [0, 0.8, 1, 1, 1]}
        deaf = {}
        for step in _STEPS:
            share = random.choice(shares.get(step, [0, 0, 0.3, 0.6]))
            deaf[step] = {label for label in self.hosts if random.random() < share}
        away = random.sample(honest, random.choice([0, validators.faults, validators.faults]))
        return Split(sides, away, deaf)

    def transmit(self, sender, receiver, message):
        term = self[sender].replica.term
        if term not in self.splits:
            self.splits[term] = self._draw()
            self.log("term", term, self.splits[term])
        for label in self.copies[receiver]:
            if self._is_carried(self.splits[term], sender, label, type(message)):
                super().transmit(sender, label, message)

    def _is_carried(self, split, sender, receiver, kind):
        is_near = split.sides[sender] == split.sides[receiver]
        if self.is_calm:
            return is_near or not (self[sender].attack or self[receiver].attack)
        if kind in _STEPS:
            return is_near and receiver not in split.deaf[kind]
        if kind is m.TermChange:
            return sender not in split.away and (is_near or not self[sender].attack)
        return True

    def _play_node(self, host):
        super()._play_node(host)
        core = host.replica.core
        if not self.is_calm and core.now_ms - self._entered_ms(host) > _TERM_MS:
            core.present.doubted_until_ms = core.now_ms + _TERM_MS

    def _entered_ms(self, host):
        core = host.replica.core
        return self._entered.setdefault((host, core.term), core.now_ms)

    def play(self):
        self.start()
        self.run(3000, until=lambda: max(h.replica.term for h in self.honest) > self.last_term)
        self.is_calm = True
        if self.random.random() < 0.7:
            # A twin that lives on may sign the certificate that the honest could not make alone.
            for host in self.running:
                if host.attack:
                    host.crash()
        self.log("calm, with", [host.label for host in self.running])
        self.expect_blocks(self.honest, 2)
