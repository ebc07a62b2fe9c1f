"""A cluster driven by hand: nothing is delivered, and no time passes, until the test says so."""

from bcpfs_consensus import terms
from bcpfs_consensus.messages import Message
from bcpfs_ledger.ballots import VoteQuorum
from bcpfs_ledger.encoding import decode_any, encode
from bcpfs_ledger.validators import in_order
from tests.consensus.cluster import Cluster
from tests.consensus.toy import CHAIN_ID


class Script(Cluster):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.in_flight, self.sent = [], []
        self.cut = set()
        self.slow_disks = {}
        """Hosts whose syncs wait for `finish_syncs`."""
        for host in self.hosts.values():
            host.start()

    @classmethod
    def led(cls, *args, blocks=1, **kwargs):
        """A cluster that op1 leads, with some blocks certified."""
        script = cls(*args, **kwargs)
        script.elect("op1")
        script.certify(blocks)
        return script

    def transmit(self, sender, receiver, message):
        self.sent.append((sender, receiver, message))
        if (sender, receiver) not in self.cut:
            self.in_flight.append((sender, receiver, decode_any(encode(message), Message)))

    def start_sync(self, host, count):
        if host.name in self.slow_disks:
            self.slow_disks[host.name] = count
        else:
            host.finish_sync(count)

    def finish_syncs(self, name):
        self[name].finish_sync(self.slow_disks.pop(name))

    def core(self, name):
        return self[name].replica.core

    def said(self, name, kind):
        return [m for sender, _, m in self.sent if sender == name and isinstance(m, kind)]

    def noticed(self, name, kind):
        return [notice for notice in self[name].notices if isinstance(notice, kind)]

    def take(self, kind=object, *, by=None, to=None):
        """Remove the matching messages from the network, and return them."""
        taken, kept = [], []
        for flight in self.in_flight:
            sender, receiver, message = flight
            is_match = by in (None, sender) and to in (None, receiver) and isinstance(message, kind)
            (taken if is_match else kept).append(flight)
        self.in_flight = kept
        return taken

    def deliver(self, kind=object, *, by=None, to=None):
        """Deliver the matching messages, but not the answers to them."""
        for sender, receiver, message in self.take(kind, by=by, to=to):
            if self[receiver].replica:
                self[receiver].receive(sender, message)

    def stabilize(self, kind=object):
        """Deliver messages of `kind` until there are none, and lose the rest."""
        for _ in range(1000):
            if not self.in_flight:
                return
            self.in_flight = self.take(kind)
            self.deliver()
        raise AssertionError("the replicas never fall silent")

    def wait(self, duration_ms, *, until=None, kind=object):
        """Let time pass on a network with no delay. True if `until` came true."""
        for _ in range(round(duration_ms / self.timing.retry_ms)):
            self.now_ms += self.timing.retry_ms
            for host in self.running:
                host.tick()
                self.stabilize(kind)
            if until and until():
                return True
        return False

    def open_term(self, name):
        """Show `name` the pre-votes for its next turn, as if the turns before it had failed."""
        core = self.core(name)
        term = max(host.replica.term for host in self.running) + 1
        while core.candidate_of(term) != name:
            term += 1
        ballot = terms.trial_ballot(core, term)
        signatures = {
            voter: self[voter].keyring.find(key).sign(CHAIN_ID, ballot.kind, encode(ballot))
            for voter, key in core.validators.keys.items()
        }
        terms.learn(core, VoteQuorum(ballot, in_order(signatures)))
        self[name].tick()

    def elect(self, name, kind=object):
        self.open_term(name)
        self.stabilize(kind)
        assert name in self.leaders

    def certify(self, count=1, body=b"input"):
        leader = max(self.leaders, key=lambda name: self[name].replica.term)
        for _ in range(count):
            self[leader].propose(body)
            self.stabilize()

    def isolate(self, *names):
        """Cut `names` off from everyone else, and heal all other links."""
        others = set(self.hosts) - set(names)
        self.cut = {link for a in names for b in others for link in [(a, b), (b, a)]}

    def heal(self):
        self.cut = set()

    def restart(self, *names):
        for name in names:
            self[name].crash()
        for name in names:
            self[name].start()
