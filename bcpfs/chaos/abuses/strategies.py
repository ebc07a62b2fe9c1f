"""Members who play a `Strategy`: they lie about what they saw, gave or got."""

import asyncio

from msgspec.structs import replace

from bcpfs.chaos.abuses.base import Abuse
from bcpfs.chaos.strategy import Strategy
from bcpfs.chaos.timeline import AbuseName
from bcpfs_contracts.common.genesis import MAX_PRICE
from bcpfs_contracts.global_chain.calls import Terms

_STRONGEST = 1e15
NAMED: dict[AbuseName, Strategy] = {
    "inflate-csi": Strategy(rival_rates=_STRONGEST),
    "pick-on-user": Strategy(picks_one=True, victim_rates=_STRONGEST, own_rates=0, rival_rates=0),
    "give-nothing": Strategy(own_rates=0.01, rival_rates=0),
    "sell-crumbs": Strategy(own_rates=0.01, rival_rates=0.01),
    "deny-service": Strategy(counts=0),
    "overcharge": Strategy(sells=False, confirms="nothing"),
    "re-register": Strategy(reregister_slots=50),
}


class PlayStrategy(Abuse):
    """Its O-DU plays the strategy. The calls that the strategy needs are made here."""

    _has_begun = False

    def play(self, strategy: Strategy) -> None:
        rivals = [user.home for user in self.users if user.home != self.admin.operator]
        is_named = strategy.victim in rivals or not rivals
        self.strategy = strategy if is_named else replace(strategy, victim=rivals[0])

    async def act(self) -> bool:
        strategy, admin = self.strategy, self.admin
        if not self._has_begun:
            if not strategy.sells:
                await admin.accounting.set_price(MAX_PRICE)
            if not strategy.buys:
                await admin.accounting.set_terms(Terms(max_price=0))
            extra = [f"{admin.operator}-extra-{n}" for n in range(strategy.extra_users)]
            await admin.register(self.region, extra)
            self._has_begun = True
        if strategy.reregister_slots:
            await self._reregister(admin.genesis.rules.slot_ms / 1000)
        return strategy.reregister_slots > 0

    async def _reregister(self, slot_s: float) -> None:
        held = {user.name for user in await self.admin.users(self.region)}
        names = [user.name for user in self.own]
        await asyncio.gather(*(self.admin.deregister(self.region, n) for n in held & {*names}))
        users = await self.admin.register(self.region, names)
        # Its handsets take their new ids once the weights list them.
        await asyncio.sleep(slot_s)
        self.radio.reseat(users)
        await asyncio.sleep((self.strategy.reregister_slots - 1) * slot_s)
