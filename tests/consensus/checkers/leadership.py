"""Raft's own promises: one leader per term, terms only rise, one decided block per height."""

from bcpfs_consensus.messages import Endorse
from tests.consensus.checkers.base import Checker, require


class Leadership(Checker):
    def __init__(self, cluster):
        self.cluster = cluster
        self.leaders, self.decided, self.terms = {}, {}, {}

    def stepped(self, host, outbox):
        if outbox.promises is None:
            return
        core = host.replica.core
        term = (core.validators.era, core.term)
        require(term >= self.terms.get(host.replica, term), "terms only rise", host.name)
        self.terms[host.replica] = term
        if core.is_leader and not self._is_beyond_f():
            first = self.leaders.setdefault(term, host.name)
            require(first == host.name, "one leader per term", f"{first} and {host.name}")

    def sent(self, host, message):
        """A decision counts once it is acted on: until then a crash may undo its last step."""
        if isinstance(message, Endorse) and not self._is_beyond_f():
            result = message.signed.result
            first = self.decided.setdefault(result.height, result.block_hash)
            require(first == result.block_hash, "one decision per height", f"{result.height}")

    def _is_beyond_f(self):
        """A node that has lost its disk counts as one of the f, so a liar may be one too many."""
        hosts = self.cluster.hosts.values()
        is_both = any(host.was_wiped for host in hosts) and any(host.attack for host in hosts)
        return is_both and self.cluster.genesis.state.validators.faults < 2
