"""What a scripted and a seeded cluster share: hosts, a clock and the checkers."""

from random import Random

from bcpfs_consensus.core import Timing
from bcpfs_consensus.detectors.watchdog import UNTIMED
from bcpfs_ledger.machine import Tip
from tests.consensus.checkers.agreement import Agreement
from tests.consensus.checkers.blame import Blame
from tests.consensus.checkers.durability import Durability
from tests.consensus.checkers.leadership import Leadership
from tests.consensus.checkers.signing import SignOnce
from tests.consensus.host import Host
from tests.consensus.toy import CHAIN_ID, ToyState, names_of, validators_of


class Cluster:
    def __init__(self, operators=4, *, spares=0, faults=None, retained=10**9, padding=b"", seed=0):
        """`spares` are hosts that are not validators at genesis. `retained` counts blocks."""
        self.random, self.now_ms, self.timing = Random(seed), 0.0, Timing()
        self.retained, self.pace = retained, UNTIMED
        self.wants_early = seed % 2 == 1
        validators = validators_of(names_of(operators), faults=faults)
        self.genesis = Tip.at_genesis(CHAIN_ID, ToyState(validators, padding=padding))
        self.chain = Agreement(self.genesis)
        self.checkers = [self.chain, SignOnce(), Durability(), Leadership(self), Blame(self)]
        self.hosts = {name: Host(self, name) for name in names_of(operators + spares)}

    def __getitem__(self, name):
        return self.hosts[name]

    @property
    def running(self):
        return [host for host in self.hosts.values() if host.replica]

    @property
    def leaders(self):
        return [host.name for host in self.running if host.replica.leader == host.name]

    @property
    def heights(self):
        return [host.height for host in self.hosts.values()]

    def transmit(self, sender, receiver, message):
        raise NotImplementedError

    def start_sync(self, host, count):
        raise NotImplementedError
