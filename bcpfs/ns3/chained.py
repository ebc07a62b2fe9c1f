"""The pooled rule: each cell is its operator's O-DU, and uses only the public API of its node."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bcpfs.cluster import Cluster
from bcpfs.ns3.bridge import NOBODY, Arrivals, Tti
from bcpfs.ns3.column import HARQ_MS
from bcpfs.ns3.modes import ByGrants, ByWeights, bits_of
from bcpfs.ns3.settings import RBGS, Ns3Scenario
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.transactions import Delivery, HomeCount, Received
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.client import Client, pack_csi
from bcpfs_node.schema.core import Grant, User

_PATIENCE_S = 60
"""Real time means nothing here, so a busy machine is waited for."""
_ABANDON_S = 0.1


class ChainWeights(ByWeights):
    def __init__(
        self, scenario: Ns3Scenario, clients: Sequence[Client], region: str, first_slot: int
    ) -> None:
        super().__init__(scenario, pooled=True)
        self._operators = [client.operator for client in clients]
        self._schedulers = [
            client.scheduler(
                region,
                subbands=RBGS,
                lag_slots=scenario.lag_slots,
                first_slot=first_slot,
                patience_s=_PATIENCE_S,
            )
            for client in clients
        ]
        self.pooled_slots = 0

    async def open(self) -> None:
        await asyncio.gather(*(scheduler.open() for scheduler in self._schedulers))

    async def begin_slot(self, tti: Tti) -> None:
        for scheduler in self._schedulers:
            await scheduler.ready()
            if scheduler.stats.refused:
                reason = scheduler.stats.last_error
                raise VerificationError(f"a report of {scheduler.operator} failed: {reason}")
            self.pooled_slots += scheduler.begin_slot().is_pooled

    def decide(self, cell: int, rates_bps: NDArray[np.uint32], backlog_bits: Ints | None) -> Ints:
        return self._schedulers[cell].decide(rates_bps, backlog_bits)

    def end_slot(self, arrivals: Arrivals) -> None:
        bits = bits_of(arrivals, self.scenario)
        is_counted = self.scenario.fairness == "operators"
        received = dict(zip(self._operators, bits, strict=True)) if is_counted else None
        for scheduler, delivered in zip(self._schedulers, bits, strict=True):
            scheduler.end_slot(delivered, received)

    async def close(self) -> None:
        """Together, since a slot is paid only once rivals have named samples of it."""
        await asyncio.gather(*(scheduler.close() for scheduler in self._schedulers))

    async def abandon(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_ABANDON_S):
                await self.close()


class ChainGrants(ByGrants):
    """Slots count from 0 here, and from `first_slot` on the chain."""

    def __init__(
        self,
        scenario: Ns3Scenario,
        clients: Sequence[Client],
        region: str,
        first_slot: int,
        users: Sequence[User],
    ) -> None:
        super().__init__(scenario, pooled=True)
        self._clients, self._region, self._first_slot = clients, region, first_slot
        self._users, self._ids = users, [user.id for user in users]
        self._columns = {user.name: column for column, user in enumerate(users)}
        # Both hold the slots that are not yet confirmed, which the delay and HARQ bound.
        self._grants: dict[int, list[Grant]] = {}
        self._bits: dict[int, Ints] = defaultdict(lambda: np.zeros(len(clients), np.int64))
        self._last: asyncio.Future[Ints] | None = None
        self.pooled_slots = 0

    def ask(self, tti: Tti) -> asyncio.Future[Ints]:
        self._last = asyncio.create_task(self._report(tti, self._last))
        return self._last

    async def _report(self, tti: Tti, previous: asyncio.Future[Ints] | None) -> Ints:
        if previous:
            await previous
        slot, slot_ms = tti.number // self.scenario.slot_ms, self.scenario.slot_ms
        served = self._take_served(before=(tti.number - self.delay_ms - HARQ_MS) // slot_ms)
        backlog_bytes = None if tti.backlog_bits is None else tti.backlog_bits // 8
        is_counted = self.scenario.fairness == "operators"
        self._grants[slot] = grants = await asyncio.gather(
            *(
                client.report(
                    self._region,
                    pack_csi(self._ids, cqi, is_cqi=cqi >= 0, backlog_bytes=backlog_bytes),
                    slot=self._first_slot + slot,
                    delivered=_deliveries(served, client.operator),
                    counts=self._counts(served, client.operator) if is_counted else (),
                )
                for client, cqi in zip(self._clients, tti.wideband_cqi, strict=True)
            )
        )
        self.pooled_slots += len(grants)
        return np.array([self._columns[one.user] if one.user else NOBODY for one in grants])

    def _take_served(self, before: int) -> list[tuple[Grant, int]]:
        """Each grant of the slots `before` this one, and the bits of it that arrived."""
        return [
            (grant, min(bits, grant.bits))
            for slot in [slot for slot in self._grants if slot < before]
            for grant, bits in zip(self._grants.pop(slot), self._take_bits(slot), strict=True)
        ]

    def _take_bits(self, slot: int) -> list[int]:
        bits: list[int] = self._bits[slot].tolist()
        del self._bits[slot]
        return bits

    def _counts(self, served: Sequence[tuple[Grant, int]], home: str) -> list[HomeCount]:
        received: dict[int, list[Received]] = {grant.slot: [] for grant, _ in served}
        for grant, bits in served:
            if grant.user and grant.operator != home:
                user = self._users[self._columns[grant.user]]
                if user.home == home:
                    received[grant.slot].append(Received(grant.operator, user.id, bits))
        return [HomeCount(slot, tuple(entries)) for slot, entries in received.items()]

    def end_slot(self, arrivals: Arrivals) -> None:
        for cell, sent_tti, bits in arrivals[["cell", "sent_tti", "bits"]].tolist():
            self._bits[(sent_tti - self.delay_ms) // self.scenario.slot_ms][cell] += bits

    async def close(self) -> None:
        if self._last:
            await self._last
        # A grant that would have come into force after the end was not served.
        served = self._take_served(self.scenario.slots - self.delay_ms // self.scenario.slot_ms)
        for client in self._clients:
            await client.confirm(self._region, _deliveries(served, client.operator))

    async def abandon(self) -> None:
        for task in self._asked:
            task.cancel()
        await asyncio.gather(*self._asked, return_exceptions=True)


def _deliveries(served: Sequence[tuple[Grant, int]], operator: str) -> list[Delivery]:
    return [
        Delivery(one.slot, bits) for one, bits in served if one.operator == operator and one.user
    ]


@contextlib.asynccontextmanager
async def chain_rule(
    scenario: Ns3Scenario, cluster: Cluster
) -> AsyncIterator[ChainWeights | ChainGrants]:
    """Leaving it without an error has every slot confirmed to the chain."""
    region = cluster.genesis.regions[0].name
    async with contextlib.AsyncExitStack() as stack:
        clients = [
            await stack.enter_async_context(cluster.client(name, timeout_s=_PATIENCE_S))
            for name in cluster.names
        ]
        first_slot = (await clients[0].region(region)).next_slot
        rule: ChainWeights | ChainGrants
        if scenario.mode == "instant":
            rule = ChainWeights(scenario, clients, region, first_slot)
            stack.push_async_callback(rule.abandon)
            await rule.open()
        else:
            rule = ChainGrants(
                scenario, clients, region, first_slot, await clients[0].users(region)
            )
            stack.push_async_callback(rule.abandon)
        yield rule
        await rule.close()
