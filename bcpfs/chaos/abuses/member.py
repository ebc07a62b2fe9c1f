"""The client that the radio is given for each operator. It is honest until it has an abuse."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from bcpfs.chaos.abuses.base import Abuse
from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.common.transactions import Delivery, HomeCount, ServiceReport
from bcpfs_contracts.edge_chain.choice import Rates
from bcpfs_ledger.certificates import Certificate, EventProof, Result
from bcpfs_ledger.encoding import MAX_COUNT
from bcpfs_node.client import Client, Endpoint
from bcpfs_node.client.scheduling.core import EndedSlot, SchedulerCore
from bcpfs_node.client.scheduling.scheduler import Scheduler
from bcpfs_node.schema.core import Grant, PackedCsi, UserCsi

_STRONGEST_SNR_MICRO, _STRONGEST_BITS_PER_HZ = 10**12, 20


class RiggedClient(Client):
    def __init__(self, genesis: Genesis, endpoints: Sequence[Endpoint]) -> None:
        super().__init__(genesis, endpoints)
        self.abuse: Abuse | None = None
        self.certificates: dict[Result, Certificate] = {}
        """One for each result that its O-DU was shown, and took."""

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
        if (abuse := self.abuse) is not None and isinstance(csi, PackedCsi):
            ids, values = np.frombuffer(csi.users, "<u4"), np.frombuffer(csi.values, "<i8")
            claimed = abuse.claim(values, ids.astype(np.int64), _STRONGEST_SNR_MICRO)
            csi = replace(csi, values=claimed.astype("<i8").tobytes())
            if abuse.confirmed_bits is not None:
                delivered = [Delivery(one.slot, abuse.confirmed_bits) for one in delivered]
            if abuse.denies_service:
                counts = [HomeCount(one.slot) for one in counts]
                abuse.deeds += len(counts)
        return await super().report(region, csi, slot=slot, delivered=delivered, counts=counts)

    def scheduler(self, region: str, **settings: Any) -> Scheduler:
        return super().scheduler(region, **settings, core=partial(_Core, self))


class _Core(SchedulerCore):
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

    def _claimed(self, rates_bps: ArrayLike) -> ArrayLike:
        if (abuse := self._member.abuse) is None:
            return rates_bps
        strongest = _STRONGEST_BITS_PER_HZ * self.bandwidth_hz // self.subbands
        return abuse.claim(np.asarray(rates_bps, np.int64), self.slot.user_ids, strongest)

    def decide(self, rates_bps: ArrayLike, backlog_bits: ArrayLike | None = None) -> Ints:
        return super().decide(self._claimed(rates_bps), backlog_bits)

    def decide_many(self, rates_bps: ArrayLike, backlog_bits: ArrayLike | None = None) -> Ints:
        return super().decide_many(self._claimed(rates_bps), backlog_bits)

    def choose(self, rates_bps: Rates, backlog_bps: Rates | None) -> tuple[Ints, Ints]:
        if (abuse := self._member.abuse) is None:
            return super().choose(rates_bps, backlog_bps)
        return abuse.choose(rates_bps, self.slot.ranking, backlog_bps, self.slot.user_ids)

    def end_slot(
        self,
        delivered_bits: ArrayLike | None = None,
        received_bits: Mapping[str, ArrayLike] | None = None,
    ) -> EndedSlot:
        if (abuse := self._member.abuse) is not None:
            if abuse.confirmed_bits is not None:
                delivered_bits = None if abuse.confirmed_bits else 0 * self.slot.user_ids
            if abuse.denies_service and received_bits is not None:
                received_bits, abuse.deeds = {}, abuse.deeds + 1
        return super().end_slot(delivered_bits, received_bits)

    def report(self, ended: EndedSlot) -> ServiceReport:
        report, abuse = super().report(ended), self._member.abuse
        return report if abuse is None else abuse.report(report)
