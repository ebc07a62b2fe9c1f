"""Members who misuse their own node's API. A call that is refused is tried again."""

import asyncio

from bcpfs.chaos.abuses.base import Abuse
from bcpfs_contracts.common.directives import Weight
from bcpfs_contracts.common.genesis import MAX_AMOUNT
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_contracts.global_chain.calls import MAX_POLICY_WEIGHTS, Policy, SetPolicy
from bcpfs_ledger.encoding import MAX_COUNT
from bcpfs_node.client import pack_csi

_AT_ONCE = 16


class ManyUsers(Abuse):
    """Registers users without pause, beside as many real ones as its cluster gives it."""

    async def act(self) -> bool:
        first = 64 * self.deeds
        await self.admin.register(self.region, [f"extra-{first + n}" for n in range(64)])
        await asyncio.sleep(1)
        return True


class RaceSlots(Abuse):
    """Reports slots ever further ahead of the air, and the last one that there is."""

    async def act(self) -> bool:
        region = await self.admin.region(self.region)
        slot = MAX_COUNT if self.deeds % 50 == 49 else region.next_slot + 5 * (self.deeds + 1)
        if region.mode == "instant":
            await self.admin.report_service(self.region, ServiceReport(slot))
        else:
            csi = pack_csi([user.id for user in self.users], [10**6] * len(self.users))
            await self.admin.report(self.region, csi, slot=slot)
        return True


class PriceFlood(Abuse):
    """Changes its price without pause, so that directives back up ahead of its removal."""

    async def act(self) -> bool:
        set_price = self.admin.accounting.set_price
        await asyncio.gather(*(set_price(1 + (self.deeds + n) % 10) for n in range(_AT_ONCE)))
        return True


class TopUpFlood(Abuse):
    """Tops up with money that nobody backs, at the most a call can hold."""

    async def act(self) -> bool:
        top_up = self.admin.accounting.top_up
        await asyncio.gather(*(top_up(self.own[0].name, MAX_AMOUNT) for _ in range(_AT_ONCE)))
        return True


class ProposalFlood(Abuse):
    """Proposes the largest motion that it can and withdraws it, without pause."""

    async def act(self) -> bool:
        home, governance = self.admin.operator, self.admin.governance
        weights = tuple(Weight(f"user-{n}", home, 2000) for n in range(MAX_POLICY_WEIGHTS))
        proposal = await governance.propose(SetPolicy(f"p{self.deeds}", Policy(weights=weights)))
        await governance.vote(proposal.id, approve=False)
        return True
