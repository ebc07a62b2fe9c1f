"""Status reporting in instant mode: is a report sound, and are its weights young enough?"""

import numpy as np
from msgspec import Struct

from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common import limits
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.transactions import Opening, Service, ServiceReport
from bcpfs_contracts.edge_chain.choice import Rates
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.instant import commitment
from bcpfs_contracts.edge_chain.instant.state import InstantState, KeptWeights, OduRecord
from bcpfs_contracts.edge_chain.packing import ids_in, widened
from bcpfs_ledger import merkle


class CheckedService(Struct, frozen=True):
    """Each array has a value for every user that was served."""

    service: Service
    weights: KeptWeights
    ids: Ints
    airtime_ppm: Ints
    granted_bits: Ints
    delivered_bits: Ints


class OpenedSlot(Struct, frozen=True):
    slot: int
    ttis: list[int]
    rates_bps: Rates
    """[ttis, subbands, users]"""
    backlogs_bps: list[Rates | None]


class CheckedServiceReport(Struct, frozen=True):
    report: ServiceReport
    service: CheckedService | None
    opened: list[OpenedSlot]


def check(
    state: InstantState, config: RegionConfig, operator: str, report: ServiceReport
) -> CheckedServiceReport:
    ids_in(report.active)
    if report.seen_height > (state.weights[-1].height if state.weights else 0):
        raise RefusedError("unknown", f"no weights were certified at height {report.seen_height}")
    service = None
    if report.service is not None:
        _require_room(state, config, operator)
        weights = _weights(state, config, operator, report.slot, report.service.weights_height)
        service = _service(report.service, weights, operator, config.rules.slot_ms)
    by_slot: dict[int, dict[int, Opening]] = {}
    for opening in report.openings:
        by_slot.setdefault(opening.slot, {})[opening.tti] = opening
    # One that is no longer awaited is passed over: the O-DU may not have heard yet.
    opened = [
        _opened(slot, awaited, pending.service)
        for slot, openings in by_slot.items()
        if (pending := state.pending_slot(operator, slot))
        and (awaited := [openings[tti] for tti in pending.unopened if tti in openings])
    ]
    return CheckedServiceReport(report, service, opened)


def _require_room(state: InstantState, config: RegionConfig, operator: str) -> None:
    """Bills pile up only if they come faster than blocks can pay them."""
    most = limits.MAX_PENDING * (len(config.offers) + 1)
    if config.protocol < 2 or len(state.held) < most:
        return
    if sum(one.bill.operator == operator for one in state.held) >= most:
        raise RefusedError("limit", f"{operator} has {most} slots waiting to be paid")


def is_young(kept: KeptWeights, operator: str, slot: int, max_age_slots: int) -> bool:
    counted_slot = kept.certified.slots.get(operator)
    return counted_slot is not None and slot - counted_slot <= max_age_slots


def _weights(
    state: InstantState, config: RegionConfig, operator: str, slot: int, height: int
) -> KeptWeights:
    kept, used = state.weights_at(height), state.odus.get(operator, OduRecord()).weights_height
    if height > (state.weights[-1].height if state.weights else 0):
        raise RefusedError("unknown", f"no weights were certified at height {height}")
    if height < used:
        raise RefusedError(
            "invalid", f"the weights of height {height} are too old: {operator} has used {used}"
        )
    age = config.rules.max_age_slots
    if kept is None or operator not in kept.offers or not is_young(kept, operator, slot, age):
        raise RefusedError(
            "invalid", f"the weights of height {height} are too old: they last {age} slots"
        )
    return kept


def _service(service: Service, weights: KeptWeights, operator: str, slot_ms: int) -> CheckedService:
    ids, choice_count = ids_in(service.users), service.ttis * service.subbands
    if choice_count > limits.MAX_CHOICES:
        raise RefusedError("limit", f"a slot has at most {limits.MAX_CHOICES} TTIs times subbands")
    if len(ids) * service.subbands > limits.MAX_TTI_RATES:
        raise RefusedError(
            "limit", f"a TTI has at most {limits.MAX_TTI_RATES} users times subbands"
        )
    if len(service.choices) != 2 * choice_count:
        raise RefusedError("invalid", f"choices does not hold {choice_count} values of 16 bits")
    rates_bps = widened(service.rates_bps, choice_count, "rates_bps").astype(np.int64)
    highest = commitment.highest_rate_bps(weights.offers[operator].bandwidth_hz, service.subbands)
    if np.maximum.reduce(rates_bps) > highest:
        raise RefusedError(
            "invalid", f"a rate is above {highest} bit/s, all that a subband carries"
        )
    is_used = rates_bps > 0
    columns = np.frombuffer(service.choices, "<u2")[is_used]
    times_chosen = np.bincount(columns)
    if len(times_chosen) > len(ids):
        raise RefusedError("invalid", f"a choice is not one of the {len(ids)} users")
    served = times_chosen.nonzero()[0]
    if len(served) > limits.MAX_SERVED_USERS:
        raise RefusedError("limit", f"a slot serves at most {limits.MAX_SERVED_USERS} users")
    sums_bps = np.zeros(len(times_chosen), np.int64)
    np.add.at(sums_bps, columns, rates_bps[is_used])
    granted_bits = delivered_bits = -(sums_bps[served] * -slot_ms // (1000 * service.ttis))
    if service.delivered_bits:
        if len(service.delivered_bits) != 8 * len(served):
            raise RefusedError("invalid", f"delivered_bits does not hold {len(served)} values")
        claimed = np.frombuffer(service.delivered_bits, "<u8")
        delivered_bits = np.minimum(claimed, granted_bits.astype(np.uint64)).astype(np.int64)
    airtime_ppm = times_chosen[served] * limits.WHOLE_PPM // choice_count
    return CheckedService(
        service, weights, ids[served].astype(np.int64), airtime_ppm, granted_bits, delivered_bits
    )


def _opened(slot: int, openings: list[Opening], service: Service) -> OpenedSlot:
    users, rates_bps = len(ids_in(service.users)), []
    backlogs_bps: list[Rates | None] = []
    for opening in openings:
        what = f"the opening of TTI {opening.tti} of slot {slot}"
        rates_bps.append(widened(opening.rates_bps, service.subbands * users, what))
        if len(opening.backlog_bps) not in (0, 4 * users):
            raise RefusedError("invalid", f"{what} does not hold {users} backlogs")
        backlogs_bps.append(
            np.frombuffer(opening.backlog_bps, "<u4") if opening.backlog_bps else None
        )
        leaf = commitment.leaf(rates_bps[-1], backlogs_bps[-1])
        if merkle.root_at(leaf, opening.tti, service.ttis, opening.path) != service.csi_root:
            raise RefusedError("invalid", f"{what} is not the CSI that was signed")
    stacked = np.array(rates_bps).reshape(len(openings), service.subbands, users)
    return OpenedSlot(slot, [opening.tti for opening in openings], stacked, backlogs_bps)
