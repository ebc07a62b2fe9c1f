"""Members who lie about what they saw, gave or got."""

import numpy as np

from bcpfs.chaos.abuses.base import Abuse
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.genesis import MAX_PRICE
from bcpfs_ledger.encoding import MAX_COUNT


class InflateCsi(Abuse):
    """Reports its rivals' users at 60 dB and confirms it all, so that their averages swell."""

    confirmed_bits = MAX_COUNT

    def claim(self, values: Ints, ids: Ints, strongest: int) -> Ints:
        self.deeds += 1
        return np.where(self.is_own(ids), values, strongest)


class PickOnUser(InflateCsi):
    """Does that to one user, and reports nobody else."""

    def claim(self, values: Ints, ids: Ints, strongest: int) -> Ints:
        self.deeds += 1
        victim = next(user for user in self.users if user.home != self.admin.operator)
        return np.where(ids == victim.id, strongest, 0 * values)


class GiveNothing(Abuse):
    """Keeps its channel for its own users, and understates what they get there."""

    def claim(self, values: Ints, ids: Ints, strongest: int) -> Ints:
        self.deeds += 1
        claimed: Ints = values * self.is_own(ids) // 100
        return claimed


class SellCrumbs(Abuse):
    """Serves everyone at a hundredth of their rates, and bills the whole airtime."""

    def claim(self, values: Ints, ids: Ints, strongest: int) -> Ints:
        self.deeds += 1
        return values // 100


class DenyService(Abuse):
    """Says that its users got nothing from its rivals, so that they seem starved."""

    denies_service = True


class Overcharge(Abuse):
    """Sets the highest price there is, and confirms its service with no bits."""

    confirmed_bits = 0

    async def act(self) -> bool:
        await self.admin.accounting.set_price(MAX_PRICE)
        self.deeds += 1
        return False
