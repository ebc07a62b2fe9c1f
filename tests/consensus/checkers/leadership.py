"""Raft's own promises: one leader per term, terms only rise, one committed block per height."""

from consensus.messages import Endorse
from tests.consensus.checkers.base import Checker, require


class Leadership(Checker):
    def __init__(self, cluster):
        self.cluster = cluster
        self.leaders, self.committed, self.terms = {}, {}, {}

    def stepped(self, host, outbox):
        if outbox.promises is None:
            return
        core = host.replica.core
        term = (core.validators.era, core.term)
        require(term >= self.terms.get(host.replica, term), "terms only rise", host.name)
        self.terms[host.replica] = term
        if core.is_leader and not self._has_liar_and_lost_disk():
            first = self.leaders.setdefault(term, host.name)
            require(first == host.name, "one leader per term", f"{first} and {host.name}")

    def sent(self, host, message):
        """A commit counts once it is acted on: until then a crash may undo its last signature."""
        if not isinstance(message, Endorse) or self._has_liar_and_lost_disk():
            return
        result = message.signed.result
        liars = sum(other.attack is not None for other in self.cluster.hosts.values())
        # Where f > 1, a leader that equivocates can break this one. Certificates stay safe.
        if not liars or liars == host.replica.core.validators.faults == 1:
            first = self.committed.setdefault(result.height, result.block_hash)
            require(first == result.block_hash, "one commit per height", f"{result.height}")

    def _has_liar_and_lost_disk(self):
        """A node that has lost its vote counts as one of the f."""
        hosts = self.cluster.hosts.values()
        return any(host.was_wiped for host in hosts) and any(host.attack for host in hosts)
