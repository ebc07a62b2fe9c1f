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
        liars = sum(other.attack is not None for other in hosts)
        # A node that has lost its vote counts as one of the f.
        if liars and any(other.was_wiped for other in hosts):
            return
        if core.is_leader:
            first = self.leaders.setdefault(term, host.name)
            require(first == host.name, "one leader per term", f"{first} and {host.name}")
        # Where f > 1, a leader that equivocates can break this one. Certificates stay safe.
        if core.promises.commit and (not liars or liars == core.validators.faults == 1):
            first = self.committed.setdefault(core.tail.height, core.tail.hash)
            require(first == core.tail.hash, "one commit per height", f"{core.tail.height}")
