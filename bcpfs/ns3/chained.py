"""The pooled rule: each cell is its operator's O-DU, and uses only the public API of its node."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence

import numpy as np

from bcpfs.cluster import Cluster
from bcpfs.ns3.bridge import HARQ_MS, NOBODY, Pdus, Tti
from bcpfs.ns3.rules import ByGrants, ByWeights
from bcpfs.ns3.settings import RBGS, Ns3Scenario
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.client import Client, pack_csi
from bcpfs_node.client.scheduling.grants import GrantCore
from bcpfs_node.schema.core import Grant
from bcpfs_radio.engine.odus import InstantOdus, PaperOdus, Roster

_PATIENCE_S = 60
"""Real time means nothing here, so a busy machine is waited for."""
_ABANDON_S = 0.1


def _roster(scenario: Ns3Scenario, clients: Sequence[Client]) -> Roster:
    operators = [client.operator for client in clients]
    return Roster(operators, scenario.homes, sends_counts=scenario.fairness == "operators")


class ChainWeights(ByWeights):
    def __init__(
        self, scenario: Ns3Scenario, clients: Sequence[Client], region: str, first_slot: int
    ) -> None:
        super().__init__(scenario, pooled=True)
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
        self.odus = self._odus = InstantOdus(_roster(scenario, clients), self._schedulers)
        self.pooled_slots = 0

    async def open(self) -> None:
        await asyncio.gather(*(scheduler.open() for scheduler in self._schedulers))

    async def begin_slot(self, tti: Tti) -> None:
        for scheduler in self._schedulers:
            await scheduler.ready()
            if scheduler.stats.refused:
                reason = scheduler.stats.last_error
                raise VerificationError(f"a report of {scheduler.operator} failed: {reason}")
        self.pooled_slots += sum(slot.is_pooled for slot in self._odus.begin_slot(self.everyone))

    def end_slot(self, bits: Ints, arrivals: Pdus) -> None:
        self._odus.end_slot(bits)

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
        self, scenario: Ns3Scenario, clients: Sequence[Client], region: str, first_slot: int
    ) -> None:
        super().__init__(scenario, pooled=True)
        self._clients, self._region, self._first_slot = clients, region, first_slot
        self._odus = PaperOdus(_roster(scenario, clients))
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
        self._serve(before=(tti.number - self.delay_ms - HARQ_MS) // self.scenario.slot_ms)
        ids, slot = self._odus.roster.user_ids, self.slot_of(tti)
        backlog_bytes = None if tti.backlog_bits is None else tti.backlog_bits // 8

        async def report(client: Client, core: GrantCore, cqi: Ints) -> Grant:
            csi, owed = (
                pack_csi(ids, cqi, is_cqi=cqi >= 0, backlog_bytes=backlog_bytes),
                core.owed(),
            )
            grant = await client.report(
                self._region,
                csi,
                slot=self._first_slot + slot,
                delivered=owed.delivered,
                counts=owed.counts,
            )
            core.certified(owed)
            return grant

        reports = map(report, self._clients, self._odus.cores, tti.wideband_cqi)
        self._grants[slot] = grants = await asyncio.gather(*reports)
        self.pooled_slots += len(grants)
        return self._users(grants)

    def _users(self, grants: Sequence[Grant]) -> Ints:
        return np.array([self._odus.roster.place_of.get(one.user_id, NOBODY) for one in grants])

    def _serve(self, before: int) -> None:
        """Tell the O-DUs what arrived of the grants of the slots `before` this one."""
        for slot in [slot for slot in self._grants if slot < before]:
            grants = self._grants.pop(slot)
            bits = np.minimum(self._bits.pop(slot, 0), [grant.bits for grant in grants])
            self._odus.served(self._first_slot + slot, self._users(grants), bits)

    def end_slot(self, bits: Ints, arrivals: Pdus) -> None:
        for cell, sent_tti, amount in arrivals[["cell", "sent_tti", "bits"]].tolist():
            self._bits[(sent_tti - self.delay_ms) // self.scenario.slot_ms][cell] += amount

    async def close(self) -> None:
        if self._last:
            await self._last
        # A grant that would have come into force after the end was not served.
        self._serve(before=self.scenario.slots - self.delay_ms // self.scenario.slot_ms)
        for client, core in zip(self._clients, self._odus.cores, strict=True):
            await client.confirm(self._region, core.owed().delivered)

    async def abandon(self) -> None:
        for task in self._asked:
            task.cancel()
        await asyncio.gather(*self._asked, return_exceptions=True)


@contextlib.asynccontextmanager
async def clients_of(cluster: Cluster) -> AsyncIterator[list[Client]]:
    async with contextlib.AsyncExitStack() as stack:
        yield [
            await stack.enter_async_context(cluster.client(name, timeout_s=_PATIENCE_S))
            for name in cluster.names
        ]


@contextlib.asynccontextmanager
async def chain_rule(
    scenario: Ns3Scenario, cluster: Cluster
) -> AsyncIterator[ChainWeights | ChainGrants]:
    """Leaving it without an error has every slot confirmed to the chain."""
    region = cluster.genesis.regions[0].name
    async with clients_of(cluster) as clients, contextlib.AsyncExitStack() as stack:
        first_slot = (await clients[0].region(region)).next_slot
        rule: ChainWeights | ChainGrants
        if scenario.mode == "instant":
            rule = ChainWeights(scenario, clients, region, first_slot)
            stack.push_async_callback(rule.abandon)
            await rule.open()
        else:
            rule = ChainGrants(scenario, clients, region, first_slot)
            stack.push_async_callback(rule.abandon)
        yield rule
        await rule.close()
