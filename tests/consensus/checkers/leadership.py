"""Raft's own promises: one leader per term, terms only rise, one committed block per height."""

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
        hosts = self.cluster.hosts.values()
        has_liar = any(other.attack for other in hosts)
        # A node that has lost its vote counts as one of the f.
        if core.is_leader and not (has_liar and any(other.was_wiped for other in hosts)):
            first = self.leaders.setdefault(term, host.name)
            require(first == host.name, "one leader per term", f"{first} and {host.name}")
        # A leader that equivocates can break this one. Only certificates are safe from it.
        if core.promises.commit and not has_liar:
            first = self.committed.setdefault(core.tail.height, core.tail.hash)
            require(first == core.tail.hash, "one commit per height", f"{core.tail.height}")
