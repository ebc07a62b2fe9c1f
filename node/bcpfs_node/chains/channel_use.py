"""What each operator did with its channel in a stored block, in any mode. It is for show."""

from dataclasses import dataclass, field

import numpy as np

from bcpfs_contracts.common.batches import body_of
from bcpfs_contracts.common.events import Delivered, Rejected, Scheduled
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.common.transactions import (
    Batch,
    Report,
    Service,
    SteeringReport,
)
from bcpfs_contracts.edge_chain.packing import ids_in, widened
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_node.chains.chain import Chain
from bcpfs_node.chains.history import events_in
from bcpfs_node.chains.own_gain import OwnWord, own_word


@dataclass(slots=True)
class ChannelUse:
    """One operator's report of one slot."""

    operator: str
    slot: int
    size_bytes: int
    """0 if it only confirmed earlier grants, with no report."""
    grant: Scheduled | None = None
    """In the paper's mode."""
    users: int = 0
    """How many it served."""
    airtime: dict[str, float] = field(default_factory=dict)
    """By home, from 0 to 1."""
    bits: dict[str, float] = field(default_factory=dict)
    """By home: granted in instant mode, and in the paper's confirmed with this report."""
    own: OwnWord | None = None
    pooled_slots: list[int] = field(default_factory=list)
    """Those that it says it served as the chain directed, or in which it had nobody to serve."""


def uses_in(chain: Chain[EdgeState], height: int) -> list[ChannelUse]:
    """Users, homes and spectrum are taken as they are now, so it is for recent blocks."""
    outcome, block, state = chain.store.outcome(height), chain.store.block(height), chain.state
    if outcome is None or block is None:
        return []
    refused = {event.transaction for _, event in events_in(outcome, Rejected)}
    grants = {event.operator: event for _, event in events_in(outcome, Scheduled)}
    deliveries, uses = [event for _, event in events_in(outcome, Delivered)], []
    for index, transaction in enumerate(block.transactions):
        if index in refused or transaction.signer not in state.config.offers:
            continue
        if isinstance(body := body_of(transaction), Batch):
            continue
        uses.append(use := ChannelUse(transaction.signer, body.slot, len(transaction.body)))
        if isinstance(body, Report):
            _read_grant(use, grants[use.operator], state)
        elif isinstance(body, SteeringReport):
            use.pooled_slots = [body.slot]
            # One that covers several slots may hold more than one slot's airtime.
            given = {home: one.gave_ppm for home, one in body.exchanges.items() if one.gave_ppm}
            whole_ppm = max(len(body.crowds) // 2 * WHOLE_PPM, sum(given.values()))
            use.airtime = {
                k: ppm / whole_ppm for k, ppm in given.items() if k in state.config.offers
            }
        elif body.service is not None:
            use.pooled_slots = [body.slot]
            _read_service(use, body.service, state)
        elif not body.active:
            use.pooled_slots = [body.slot]
        if not isinstance(body, SteeringReport):
            use.own = own_word(use.operator, body, (*grants.values(), *deliveries), state)
    by_operator = {use.operator: use for use in uses}
    for delivery in deliveries:
        if delivery.operator not in by_operator:
            uses.append(ChannelUse(delivery.operator, delivery.slot, 0))
        use = by_operator.setdefault(delivery.operator, uses[-1])
        use.pooled_slots.append(delivery.slot)
        use.bits[delivery.home] = use.bits.get(delivery.home, 0) + delivery.delivered_bits
    return uses


def _read_grant(use: ChannelUse, grant: Scheduled, state: EdgeState) -> None:
    use.grant, user = grant, state.registry.by_name.get(grant.user or "")
    use.pooled_slots = [grant.slot] if grant.user is None else []
    if user is not None and user.id == grant.user_id:
        use.users, use.airtime = 1, {user.home: 1.0}


def _read_service(use: ChannelUse, service: Service, state: EdgeState) -> None:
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
