"""A cluster on a fake clock and network, where every choice comes from one seed."""

from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count

from bcpfs_consensus.detectors.watchdog import Pace
from bcpfs_consensus.messages import Message
from bcpfs_ledger.encoding import decode_any, encode
from tests.consensus.checkers.base import require
from tests.consensus.cluster import Cluster

SLOT_MS = 50
PATIENCE_MS = 500
"""How long a host lets a leader go without a certified block before it suspects it."""


@dataclass(frozen=True)
class Weather:
    loss: float = 0
    duplication: float = 0
    delay_ms: float = 2
    straggling: float = 0
    """The share of messages and syncs that take up to a second."""
    sync_ms: float = 2


class World(Cluster):
    def __init__(self, *args, on_wire=False, trace=None, **kwargs):
        super().__init__(*args, **kwargs)
        self.weather, self.cut = Weather(), set()
        self.pace = Pace(SLOT_MS, SLOT_MS // 2)
        self.on_wire, self.trace = on_wire, trace
        self.orders = []
        """Transaction bodies for the next leader to propose."""
        self.paused = {}
        self.steps = 0
        self.is_calm = False
        """From now on the network does its job."""
        self._events, self._order = [], count()
        self._waiting = {}
        for host in self.hosts.values():
            self.after(self.random.uniform(0, self.timing.retry_ms), self._tick, host)

    def log(self, *words):
        if self.trace:
            self.trace(f"{self.now_ms:9.2f}", *words)

    def after(self, delay_ms, action, *args):
        heappush(self._events, (self.now_ms + delay_ms, next(self._order), action, args))

    def run(self, duration_ms, until=None):
        """Let time pass. True if `until`, looked at once a slot, came true."""
        end_ms, events = self.now_ms + duration_ms, self._events
        while self.now_ms < end_ms:
            pause_ms = min(self.now_ms + SLOT_MS, end_ms)
            while events[0][0] <= pause_ms:
                self.now_ms, _, action, args = heappop(events)
                action(*args)
                self.steps += 1
            self.now_ms = pause_ms
            if until and until():
                return True
        return False

    def expect_blocks(self, honest, count=3):
        """Each block must reach all of `honest` within the bound that docs/consensus.md states."""
        for _ in range(count):
            target, validators = self.chain.tip.height + 1, self.chain.tip.state.validators
            timeout_ms = 2 * max(host.replica.core.timeout_ms for host in honest)
            terms = len(validators.members) - validators.quorum + 1
            bound_ms = terms * (3 * timeout_ms + PATIENCE_MS)
            has_come = self.run(
                bound_ms, until=lambda to=target: min(h.height for h in honest) >= to
            )
            require(has_come, "blocks come again", f"heights {self.heights}, not {target}")

    def start(self):
        for host in self.hosts.values():
            if host.replica is None:
                self.log("start", host.name)
                host.start()

    def crash(self, host, *, is_noticed=False):
        """A killed process closes its links. A machine that loses power does not."""
        self.log("crash", host.name)
        host.crash(self.random.choice([0, self.random.randint(0, len(host.disk.unsynced))]))
        for other in self.running if is_noticed else ():
            self.after(self._lag(self.weather.delay_ms), self._lose, other, host.name)

    def _lose(self, host, peer):
        if host.replica:
            host.peer_lost(peer)

    def _lag(self, usual_ms):
        is_straggler = self.weather.straggling and self.random.random() < self.weather.straggling
        return (1000 if is_straggler else usual_ms) * self.random.random()

    def transmit(self, sender, receiver, message):
        weather, chance = self.weather, self.random.random()
        if chance < weather.loss or (sender, receiver) in self.cut:
            return
        if self.on_wire:
            message = decode_any(encode(message), Message)
        for _ in range(1 + (chance > 1 - weather.duplication)):
            self.after(0.1 + self._lag(weather.delay_ms), self._deliver, sender, receiver, message)

    def _deliver(self, sender, receiver, message):
        host = self.hosts[receiver]
        if (paused_ms := self.paused.get(receiver, 0) - self.now_ms) > 0:
            self.after(paused_ms + 0.1, self._deliver, sender, receiver, message)
        elif host.replica:
            if self.trace:
                self.log(f"{sender} > {receiver}", message)
            host.receive(self.hosts[sender].name, message)

    def start_sync(self, host, count):
        self.after(self._lag(self.weather.sync_ms), self._finish_sync, host, host.replica, count)

    def _finish_sync(self, host, replica, count):
        if host.replica is replica:
            host.finish_sync(count)

    def _tick(self, host):
        self.after(self.timing.retry_ms, self._tick, host)
        if host.replica and self.paused.get(host.name, 0) <= self.now_ms:
            if host.attack:
                host.attack.tick()
            host.tick()
            self._play_node(host)

    def _play_node(self, host):
        """What the node adds: a block each slot, and suspicion of a leader that brings none."""
        replica = host.replica
        progress = (replica, replica.leader, replica.term, replica.tip.height)
        last, since_ms = self._waiting.get(host, (None, 0))
        if progress != last:
            self._waiting[host] = (progress, self.now_ms)
        elif replica.can_propose:
            if not (host.attack and host.attack.is_stalling):
                orders, self.orders = self.orders, []
                host.propose(self.random.randbytes(8), *orders)
        elif self.now_ms - since_ms > PATIENCE_MS:
            host.suspect_leader()
