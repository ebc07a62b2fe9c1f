"""What every abuse can do. Left as it is, each hook behaves honestly."""

from collections.abc import Sequence

import numpy as np

from bcpfs.chaos.strategy import HONEST
from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_contracts.edge_chain.choice import Ranking, Rates, choose
from bcpfs_node.client import Client
from bcpfs_node.schema.core import User
from bcpfs_radio.live.emulator import Emulator


class Abuse:
    strategy = HONEST
    keeps_weights = False
    """It goes on deciding by the weights that it had."""

    def __init__(
        self, admin: Client, radio: Emulator, users: Sequence[User], allies: Sequence[str]
    ) -> None:
        self.admin, self.radio, self.users, self.allies = admin, radio, users, allies
        self.region = radio.regions[0].name
        self.own = [user for user in users if user.home == admin.operator]
        self.deeds = 0

    def is_own(self, ids: Ints) -> Flags:
        return np.isin(ids, [user.id for user in self.own])

    def choose(
        self, rates_bps: Rates, ranking: Ranking, backlog_bps: Rates | None, ids: Ints
    ) -> tuple[Ints, Ints]:
        return choose(rates_bps, ranking, backlog_bps)

    def report(self, report: ServiceReport) -> ServiceReport:
        return report

    async def act(self) -> bool:
        """One round of calls to its own node. False if there are to be no more."""
        return False
