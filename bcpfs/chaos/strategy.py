"""All that a member controls, as one record, and the O-DU that plays it.

The same strategy runs on real nodes, in a chaos scenario, and on a local chain, where
`benchmarks/cheats.py` searches for those that pay.
"""

from collections import deque
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace as changed
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta
from msgspec.structs import replace
from numpy.typing import ArrayLike, NDArray

from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.transactions import Delivery, HomeCount, ServiceReport
from bcpfs_contracts.edge_chain.packing import ids_in, places_among, runs_of
from bcpfs_ledger.encoding import MAX_COUNT
from bcpfs_node.client.scheduling.core import EndedSlot, SchedulerCore

Factor = Annotated[float, Meta(ge=0, le=10**15)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Slots = Annotated[int, Meta(ge=0, le=1000)]
STRONGEST_SNR_MICRO, _STRONGEST_BITS_PER_HZ = 10**12, 20
"""60 dB."""


class Strategy(
    msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True
):
    """With every field at its default it is honest. One rival, the victim, can be singled out."""

    victim: str = "op3"
    """On real nodes, the first rival if this is none."""
    picks_one: bool = False
    """The victim is only that operator's first user."""
    own_rates: Factor = 1
    victim_rates: Factor | None = None
    rival_rates: Factor = 1
    """Its CSI, over the truth, for each kind of user. The victim's is the rivals' if left out."""
    keeps: Fraction = 0
    keeps_of_victim: Fraction | None = None
    """The part of the airtime that it reports for rivals' users and really gives to its own."""
    confirms: Literal["granted", "delivered", "nothing"] = "granted"
    sends_counts: bool = True
    counts: Factor = 1
    victim_counts: Factor | None = None
    """What it says that its users got from a rival, over the truth."""
    active: Literal["true", "one", "nobody"] = "true"
    """Of its own users."""
    slot_shift: Annotated[int, Meta(ge=-1000, le=1000)] = 0
    count_shift: Annotated[int, Meta(ge=-1000, le=1000)] = 0
    """Added to the numbers of its slots, and again to those of its counts."""
    late_slots: Slots = 0
    weights_age_slots: Slots = 0
    reports_service: Fraction = 1
    challenges: bool = True
    opens: bool = True
    rest_slots: Slots = 0
    """It is honest about rates, service and counts for so many slots, then not, and so on."""
    extra_users: Annotated[int, Meta(ge=0, le=1000)] = 0
    """Registered, and never seen on the air."""
    reregister_slots: Slots = 0
    """It registers its users afresh so often."""
    sells: bool = True
    buys: bool = True
    """Its price is above every rival's limit, or its own limit below every rival's price."""

    def at(self, slot: int) -> "Strategy":
        return HONEST if self.rest_slots and slot // self.rest_slots % 2 else self

    def by_user(
        self, homes: NDArray[np.str_], is_own: Flags, own: float, victim: float | None, rival: float
    ) -> NDArray[np.float64]:
        is_victim = homes == self.victim
        if self.picks_one:
            is_victim &= is_victim.cumsum() == 1
        others = np.where(is_victim, rival if victim is None else victim, rival)
        return np.where(is_own, own, others)

    def claimed(self, csi: ArrayLike, homes: NDArray[np.str_], is_own: Flags, most: int) -> Ints:
        """`csi` [..., users] are SNRs or rates, of which `most` stands for 60 dB."""
        factors = self.by_user(homes, is_own, self.own_rates, self.victim_rates, self.rival_rates)
        claimed: Ints = np.minimum(np.asarray(csi) * factors, most).astype(np.int64)
        return claimed

    def confirmed(self, deliveries: Iterable[Delivery]) -> tuple[Delivery, ...]:
        """In the paper's mode."""
        bits = {"granted": MAX_COUNT, "nothing": 0}.get(self.confirms)
        return tuple(one if bits is None else Delivery(one.slot, bits) for one in deliveries)

    def counted(self, counts: Iterable[HomeCount]) -> tuple[HomeCount, ...]:
        if not self.sends_counts:
            return ()
        rivals = self.counts
        factors = {self.victim: rivals if self.victim_counts is None else self.victim_counts}
        return tuple(
            HomeCount(
                max(count.slot + self.count_shift, 0),
                tuple(
                    replace(one, bits=bits)
                    for one in count.received
                    if (bits := min(int(one.bits * factors.get(one.operator, rivals)), MAX_COUNT))
                ),
            )
            for count in counts
        )


HONEST = Strategy()


class CheatingCore(SchedulerCore):
    """An O-DU in instant mode. It favours the users of its `allies` as its own."""

    strategy = HONEST
    allies: Collection[str] = ()

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._draws = np.random.default_rng(0)
        self._shift, self._slots, self._now = 0, 0, HONEST
        self._aging: deque[tuple[Weights, int]] = deque()
        self._late: deque[EndedSlot] = deque()
        self._real_bits: NDArray[np.float64] = np.zeros(0)
        """What each of its users has really had, so that it shares what it keeps by PF."""

    def accept(self, weights: Weights, height: int) -> None:
        self.observe(weights, height)
        self._aging.append((weights, height))
        while len(self._aging) > self.strategy.weights_age_slots:
            old, height = self._aging.popleft()
            # So that it does not catch up with the region's clock.
            super().accept(replace(old, clock=0) if self.strategy.slot_shift else old, height)

    def _next_slot(self) -> None:
        self._slots += 1
        self._now, shift = self.strategy.at(self._slots), self.strategy.slot_shift - self._shift
        self._shift += shift
        self.skip_slots(max(shift, 0))
        self.held_slots += max(-shift, 0)

    def _homes(self) -> tuple[NDArray[np.str_], Flags]:
        """By column. A user whom the weights do not list is its own."""
        assert self._accepted is not None
        weights = self._accepted[0]
        places = places_among(ids_in(weights.users), self.slot.user_ids)
        homes = np.array(weights.homes)[np.frombuffer(weights.home_of, "u1")[places]]
        return homes, (places < 0) | np.isin(homes, [self.operator, *self.allies])

    def decide(self, rates_bps: ArrayLike, backlog_bits: ArrayLike | None = None) -> Ints:
        if self._now is HONEST:
            return super().decide(rates_bps, backlog_bits)
        columns: Ints = self.decide_many(
            np.asarray(rates_bps)[None],
            None if backlog_bits is None else np.asarray(backlog_bits)[None],
        )[0]
        return columns

    def decide_many(self, rates_bps: ArrayLike, backlog_bits: ArrayLike | None = None) -> Ints:
        """Returns whom it really serves, which need not be whom it reports."""
        now = self._now
        if now is HONEST or not self.slot.is_pooled:
            return super().decide_many(rates_bps, backlog_bits)
        (homes, is_own), most = self._homes(), _STRONGEST_BITS_PER_HZ * self.bandwidth_hz
        claimed = now.claimed(rates_bps, homes, is_own, most // self.subbands)
        columns = super().decide_many(claimed, backlog_bits)
        kept = np.append(now.by_user(homes, is_own, 0, now.keeps_of_victim, now.keeps), 1)
        is_kept = self._draws.random(columns.shape) < kept[columns]
        if len(own := self._is_own().nonzero()[0]) != len(self._real_bits) or not len(own):
            return columns
        best = (np.asarray(rates_bps)[..., own] / (self._real_bits + 1)).argmax(axis=-1)
        return np.where(is_kept, own[best], columns)

    def end_slot(
        self,
        delivered_bits: ArrayLike | None = None,
        received_bits: Mapping[str, ArrayLike] | None = None,
    ) -> EndedSlot:
        now, ids, is_own = self._now, self.slot.user_ids, self._is_own()
        ended = super().end_slot(delivered_bits, received_bits)
        if delivered_bits is not None:
            by_cell = {**(received_bits or {}), self.operator: delivered_bits}
            bits = np.array([*by_cell.values()], np.float64).sum(axis=0)[is_own]
            self._real_bits = bits + (self._real_bits if len(bits) == len(self._real_bits) else 0)
        if now is not HONEST:
            if ended.record is not None and now.confirms != "delivered":
                ended.record.delivered_bits = None if now.confirms == "granted" else 0 * ids
            if now.active != "true":
                is_idle = is_own & (is_own.cumsum() > (now.active == "one"))
                ended = changed(ended, active=runs_of(ids[~is_idle]))
            if self._draws.random() >= now.reports_service:
                ended = changed(ended, record=None)
        self._next_slot()
        return ended

    def report(self, ended: EndedSlot) -> ServiceReport:
        strategy = self.strategy
        if strategy is HONEST:
            return super().report(ended)
        self._late.append(ended)
        if len(self._late) <= strategy.late_slots:
            return ServiceReport(0)
        report = super().report(self._late.popleft())
        return replace(
            report,
            counts=self._now.counted(report.counts),
            challenge=report.challenge if strategy.challenges else b"",
            openings=report.openings if strategy.opens else (),
        )
