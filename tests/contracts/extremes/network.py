"""Both chains of a network whose every setting is drawn from the ends of its range."""

from collections import Counter
from random import Random

from bcpfs_contracts.arithmetic.rates import MAX_BANDWIDTH_HZ
from bcpfs_contracts.common import limits
from bcpfs_contracts.common.genesis import (
    GLOBAL,
    MAX_AMOUNT,
    MAX_PRICE,
    FoundingUser,
    Genesis,
    Holding,
    OperatorRecord,
    Region,
    Rules,
)
from bcpfs_contracts.common.protocol import salt_for
from bcpfs_contracts.origins import origin
from tests.contracts.extremes import checks
from tests.contracts.layers import ALL_KEYS, Layers

REGION, ROGUE = "r1", "r2"
"""op1 serves the second alone, so it can certify any summary there."""
USER_KEY = ALL_KEYS["op1"]


def user_name(number):
    return f"ue-{number}".ljust(64, "x")


class Network(Layers):
    def __init__(self, seed, *, operators, users, protocol, may_adopt=False, **rules):
        self.random = random = Random(seed)
        self.may_adopt, self.seen = may_adopt, Counter()
        shortest_window = limits.MIN_INSTANT_WINDOW_SLOTS
        drawn = {
            "slot_ms": (1, 50, 60_000),
            "rate_model": ("shannon", "linear", "cqi"),
            "alpha_inverse": (shortest_window, 10_000, limits.MAX_ALPHA_INVERSE),
            "epoch_slots": (1, 100, 1000),
            "price": (0, 10, MAX_PRICE),
            "credit_limit": (0, MAX_AMOUNT, MAX_AMOUNT),
        }
        rules = Rules(**{name: random.choice(values) for name, values in drawn.items()} | rules)
        names = list(ALL_KEYS)[:operators]
        # The last operator has most of the users.
        homes = [names[min(n // 2, operators - 1)] for n in range(users)]
        founders = (FoundingUser(user_name(n), k, USER_KEY.public) for n, k in enumerate(homes))
        bandwidths_hz = (1, 10**6, MAX_BANDWIDTH_HZ, MAX_BANDWIDTH_HZ)
        holdings = tuple(Holding(name, random.choice(bandwidths_hz)) for name in names)
        self.start(
            Genesis(
                salt=salt_for(protocol),
                operators=tuple(
                    OperatorRecord(k, ALL_KEYS[k].public, "127.0.0.1:1") for k in names
                ),
                regions=(Region(REGION, holdings, tuple(founders)), Region(ROGUE, holdings[:1])),
                rules=rules,
            )
        )
        self.tips[REGION] = origin(self.genesis, REGION)
        self.slot_now, self.named, self.services = 0, users, {}

    def block(self, chain, *inputs):
        events = super().block(chain, *inputs)
        checks.check(self, chain, events)
        self.receipts.clear()
        self.seen.update(type(event) for event in self.events.pop(chain))
        return events

    def pick(self, *values):
        return self.random.choice(values)

    def members(self, chain=GLOBAL):
        return list(self.tip(chain).state.validators.keys)

    def member(self, chain=GLOBAL):
        """As a rule the one with the most users."""
        members = self.members(chain)
        return self.pick(members[-1], self.random.choice(members))

    def new_name(self):
        self.named += 1
        return user_name(self.named)
