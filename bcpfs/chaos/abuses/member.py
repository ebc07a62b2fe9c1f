"""The client that the radio is given for each operator. It is honest until it has an abuse."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from bcpfs.chaos.abuses.base import Abuse
from bcpfs.chaos.strategy import HONEST, STRONGEST_SNR_MICRO, CheatingCore
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.events import Crowds, Weights
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.common.transactions import Delivery, HomeCount, ServiceReport, SteeringReport
from bcpfs_contracts.edge_chain.choice import Rates
from bcpfs_ledger.certificates import Certificate, EventProof, Result
from bcpfs_ledger.encoding import MAX_COUNT
from bcpfs_node.client import Client, Endpoint
from bcpfs_node.client.scheduling.core import EndedSlot
from bcpfs_node.client.scheduling.record import Slot
from bcpfs_node.client.scheduling.scheduler import Scheduler
from bcpfs_node.schema.core import Grant, PackedCsi, UserCsi


class RiggedClient(Client):
    def __init__(self, genesis: Genesis, endpoints: Sequence[Endpoint]) -> None:
        super().__init__(genesis, endpoints)
        self.abuse: Abuse | None = None
        self.certificates: dict[Result, Certificate] = {}
        """One for each result that its O-DU was shown, and took."""
        self.steered_slots: set[int] = set()

    async def verify(self, chain: str, proof: EventProof) -> None:
        await super().verify(chain, proof)
        self.certificates.setdefault(proof.certificate.result, proof.certificate)

    async def report(
        self,
        region: str,
        csi: Sequence[UserCsi] | PackedCsi,
        *,
        slot: int | None = None,
        delivered: Iterable[Delivery] = (),
        counts: Iterable[HomeCount] = (),
    ) -> Grant:
        if (abuse := self.abuse) and abuse.strategy is not HONEST and isinstance(csi, PackedCsi):
            strategy, known = abuse.strategy, {user.id: user.home for user in abuse.users}
            ids, values = np.frombuffer(csi.users, "<u4").tolist(), np.frombuffer(csi.values, "<i8")
            homes = np.array([known.get(user_id, self.operator) for user_id in ids])
            is_own = np.isin(homes, abuse.allies)
            claimed = strategy.claimed(values, homes, is_own, STRONGEST_SNR_MICRO)
            csi = replace(csi, values=claimed.astype("<i8").tobytes())
            delivered, counts = strategy.confirmed(delivered), strategy.counted(counts)
            abuse.deeds += 1
        return await super().report(region, csi, slot=slot, delivered=delivered, counts=counts)

    async def report_steering(self, region: str, report: SteeringReport) -> tuple[Crowds, int]:
        self.steered_slots.add(report.slot)
        return await super().report_steering(region, report)

    def scheduler(self, region: str, **settings: Any) -> Scheduler:
        return super().scheduler(region, **settings, core=partial(_Core, self))


class _Core(CheatingCore):
    def __init__(self, member: RiggedClient, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._member = member
        self._kept: tuple[Weights, int] | None = None

    def accept(self, weights: Weights, height: int) -> None:
        abuse = self._member.abuse
        if abuse is None or not abuse.keeps_weights:
            self._kept = None
            super().accept(weights, height)
            return
        self.observe(weights, height)
        if self._kept is None:
            # To itself it pretends that they never age.
            self._kept = (replace(weights, slots={self.operator: MAX_COUNT}), height)
            super().accept(*self._kept)

    def begin_slot(self, user_ids: ArrayLike | None = None) -> Slot:
        abuse = self._member.abuse
        self.strategy, self.allies = (abuse.strategy, abuse.allies) if abuse else (HONEST, ())
        if abuse and self.strategy is not HONEST:
            abuse.deeds += 1
        return super().begin_slot(user_ids)

    def choose(self, rates_bps: Rates, backlog_bps: Rates | None) -> tuple[Ints, Ints]:
        if (abuse := self._member.abuse) is None:
            return super().choose(rates_bps, backlog_bps)
        return abuse.choose(rates_bps, self.slot.ranking, backlog_bps, self.slot.user_ids)

    def report(self, ended: EndedSlot) -> ServiceReport:
        report, abuse = super().report(ended), self._member.abuse
        return report if abuse is None else abuse.report(report)
