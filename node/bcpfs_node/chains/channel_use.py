"""What each operator did with its channel in a stored block, in any mode. It is for show."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bcpfs_contracts.arithmetic import rates
from bcpfs_contracts.common.batches import body_of
from bcpfs_contracts.common.events import Delivered, RefusedError, Rejected, Scheduled
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.common.transactions import (
    Batch,
    Report,
    Service,
    ServiceReport,
    SteeringReport,
)
from bcpfs_contracts.edge_chain.packing import ids_in, widened
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.status_reporting import read_report
from bcpfs_node.chains.chain import Chain
from bcpfs_node.chains.history import events_in

MAX_ESTIMATED_USERS = 100
"""Of one operator. More would take more CSI than recent blocks hold."""
_SUBBANDS_TAKEN = 4

Csi = NDArray[np.float32]


@dataclass(slots=True)
class ChannelUse:
    """One operator's report of one slot."""

    operator: str
    slot: int
    size_bytes: int
    grant: Scheduled | None = None
    """In the paper's mode."""
    users: int = 0
    """How many it served."""
    airtime: dict[str, float] = field(default_factory=dict)
    """By home, from 0 to 1."""
    bits: dict[str, float] = field(default_factory=dict)
    """By home: granted in instant mode, and in the paper's confirmed with this report."""
    own_rates_bps: Csi | None = None
    """[samples, own users]: what the whole band would have carried, by the CSI in the report."""
    has_backlogs: bool = False


def uses_in(chain: Chain[EdgeState], height: int) -> list[ChannelUse]:
    """Users, homes and spectrum are taken as they are now, so it is for recent blocks."""
    outcome, block, state = chain.store.outcome(height), chain.store.block(height), chain.state
    if outcome is None or block is None:
        return []
    refused = {event.transaction for _, event in events_in(outcome, Rejected)}
    grants = {event.operator: event for _, event in events_in(outcome, Scheduled)}
    uses = []
    for index, transaction in enumerate(block.transactions):
        if index in refused or transaction.signer not in state.config.offers:
            continue
        if isinstance(body := body_of(transaction), Batch):
            continue
        uses.append(use := ChannelUse(transaction.signer, body.slot, len(transaction.body)))
        if isinstance(body, Report):
            _read_csi(use, body, grants[use.operator], state)
        elif isinstance(body, SteeringReport):
            # One that covers several slots may hold more than one slot's airtime.
            given = {home: one.gave_ppm for home, one in body.exchanges.items() if one.gave_ppm}
            whole_ppm = max(len(body.crowds) // 2 * WHOLE_PPM, sum(given.values()))
            use.airtime = {
                k: ppm / whole_ppm for k, ppm in given.items() if k in state.config.offers
            }
        elif body.service is not None:
            _read_service(use, body, body.service, state)
    by_operator = {use.operator: use for use in uses}
    for _, delivery in events_in(outcome, Delivered):
        if confirming := by_operator.get(delivery.operator):
            bits = confirming.bits
            bits[delivery.home] = bits.get(delivery.home, 0) + delivery.delivered_bits
    return uses


def _own_places(state: EdgeState, operator: str) -> NDArray[np.intp] | None:
    own = state.registry.homes.get(operator)
    return None if own is None or own.sum() > MAX_ESTIMATED_USERS else own.nonzero()[0]


def _read_csi(use: ChannelUse, report: Report, grant: Scheduled, state: EdgeState) -> None:
    use.grant, use.has_backlogs = grant, bool(report.backlog_bytes)
    user, rules = state.registry.by_name.get(grant.user or ""), state.config.rules
    if user is not None and user.id == grant.user_id:
        use.users, use.airtime = 1, {user.home: 1.0}
    if (own := _own_places(state, use.operator)) is not None:
        channel = read_report(use.operator, report, state.registry)
        own_bps = rates.rate_bps(
            channel.values[own],
            None if channel.is_cqi is None else channel.is_cqi[own],
            model=rules.rate_model,
            profile=rules.profile,
            bandwidth_hz=np.array([state.config.offers[use.operator].bandwidth_hz]),
            cqi_table=rules.cqi_table,
            cqi_mapping=rules.mapping,
        )
        use.own_rates_bps = own_bps[None].astype(np.float32)


def _read_service(
    use: ChannelUse, report: ServiceReport, service: Service, state: EdgeState
) -> None:
    registry, choice_count = state.registry, service.ttis * service.subbands
    ids, rates_bps = ids_in(service.users), widened(service.rates_bps, choice_count, "rates_bps")
    is_used = rates_bps > 0
    places = registry.locate(ids[np.frombuffer(service.choices, "<u2")[is_used]])
    homes, slot_s = registry.home_of[places[places >= 0]], state.config.rules.slot_ms / 1000
    counts = np.bincount(homes).tolist()
    sums_bps = np.bincount(homes, rates_bps[is_used][places >= 0]).tolist()
    for home, count, sum_bps in zip(registry.homes, counts, sums_bps, strict=False):
        if count:
            use.airtime[home], use.bits[home] = (
                count / choice_count,
                sum_bps * slot_s / service.ttis,
            )
    use.users = len(set(places.tolist()))
    use.has_backlogs = any(opening.backlog_bps for opening in report.openings)
    if (own := _own_places(state, use.operator)) is not None and len(ids):
        columns = np.minimum(ids.searchsorted(registry.ids[own]), len(ids) - 1)
        scale = np.float32(service.subbands) * (ids[columns] == registry.ids[own])
        if opened := [csi[:, columns] * scale for csi in _opened(report, service, len(ids))]:
            use.own_rates_bps = np.concatenate(opened, dtype=np.float32)


def _opened(report: ServiceReport, service: Service, users: int) -> Iterator[NDArray[np.uint32]]:
    """Openings are of earlier slots. Those with as many columns as this one will do."""
    for opening in report.openings:
        try:
            csi = widened(opening.rates_bps, service.subbands * users, "")
        except RefusedError:
            continue
        yield csi.reshape(service.subbands, users)[:: -(-service.subbands // _SUBBANDS_TAKEN)]
