"""A checker watches every step and every message of the hosts that are not Byzantine."""


class Violation(AssertionError):
    def __init__(self, rule, detail, culprits=()):
        super().__init__(f"{rule}: {detail}")
        self.rule, self.culprits = rule, sorted(culprits)


def require(condition, rule, detail):
    if not condition:
        raise Violation(rule, detail)


class Checker:
    def stepped(self, host, outbox):
        """The replica has taken one input, and `outbox` is its answer."""

    def published(self, host, outbox):
        """The certificates and evidence in `outbox` can now be seen from outside."""

    def sent(self, host, message):
        """`message` is leaving the host."""
