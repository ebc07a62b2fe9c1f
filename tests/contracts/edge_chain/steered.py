"""Controllers' cores on the real contracts, with traffic that a test spells out."""

from bcpfs import Cells, SteeringCore
from bcpfs_contracts.common.events import Crowds
from bcpfs_contracts.global_chain.events import PaymentProcessed
from tests.contracts.layers import Layers, causes, only

RULES = {"mode": "steering", "fairness": "operators", "slot_ms": 250}
RATE_BPS = 2e6
"""What every cell carries, on its 1 MHz."""


class Steered(Layers):
    def __init__(self, cells=2, **settings):
        super().__init__(**RULES | settings)
        self.names = list(self.edge().config.offers)
        self.cores = {name: SteeringCore(name, self.genesis.rules) for name in self.names}
        self.crowds = {name: dict.fromkeys(range(cells), 0.0) for name in self.names}
        self.number = 0

    @property
    def now_s(self):
        return self.number * self.genesis.rules.slot_ms / 1000

    @property
    def figures(self):
        return only(Crowds, self.events["r1"])[-1]

    def serve(self, host, home, airtime_s, *, user=None, claimed=1, counted=1, slowness=1):
        """The host claims, and the home counts, so many times the truth."""
        bits, users = airtime_s * RATE_BPS, user and [user]
        self.cores[host].note_hosted(home, claimed * airtime_s, claimed * bits)
        used = ([counted * bits], [counted * airtime_s * slowness], [RATE_BPS])
        self.cores[home].note_received(Cells([host], [0]), [0], *used, users)

    def report(self, name):
        crowds = self.crowds[name]
        return self.cores[name].report(self.number, list(crowds), list(crowds.values()))

    def play(self, slots=1, traffic=lambda: None, silent=()):
        for _ in range(slots):
            self.number += 1
            traffic()
            names = [name for name in self.names if name not in silent]
            assert not causes(self.block("r1", *((name, self.report(name)) for name in names)))
            for name in names:
                self.cores[name].accept(self.figures, self.now_s)
        return self.figures

    def is_open(self, host, home):
        return self.cores[host].admits(home, self.now_s)

    def paid(self, host, home):
        """The airtime, in seconds, for which the home has paid, once all is settled."""
        self.settle()
        self.assert_conserved()
        lines = only(PaymentProcessed, self.events["global"])
        ppm = sum(one.airtime_ppm for one in lines if (one.operator, one.home) == (host, home))
        return ppm * self.genesis.rules.slot_ms / 1e9
