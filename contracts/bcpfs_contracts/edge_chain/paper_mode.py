"""One block's reports in the paper's mode: one slot's CSI in, and a grant for each operator out."""

from collections.abc import Mapping, Sequence

import numpy as np

from bcpfs_contracts.arithmetic import rates
from bcpfs_contracts.arithmetic.logarithm import Flags, Ints
from bcpfs_contracts.common.events import Delivered, Direction, Scheduled, Usage
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.common.transactions import Delivery
from bcpfs_contracts.edge_chain import scheduling, service, status_reporting
from bcpfs_contracts.edge_chain.choice import MAX_RATE_BPS, Ranking, choose
from bcpfs_contracts.edge_chain.draft import Draft
from bcpfs_contracts.edge_chain.registration import Registry
from bcpfs_contracts.edge_chain.status_reporting import CheckedReport

_Grant = tuple[int, int, int]
"""A user's place or -1, its rate, and the part of that which it has data for."""


def schedule(draft: Draft, slot: int, reports: Mapping[str, CheckedReport]) -> None:
    config, registry = draft.before.config, draft.before.registry
    offers, rules, users = config.offers, config.rules, len(registry.users)
    # The config's order, not the block's: the leader has no say in who draws on a backlog first.
    channels = [reports[name] for name in offers if name in reports]
    values = np.array([channel.values for channel in channels])  # [operators, users]
    reported = status_reporting.stacked([channel.reported for channel in channels], users, True)
    if (in_credit := draft.before.user_policy.in_credit) is not None:
        in_credit = np.broadcast_to(in_credit, values.shape)
        reported = in_credit if reported is None else reported & in_credit
    rate_bps = rates.rate_bps(
        values,
        status_reporting.stacked([channel.is_cqi for channel in channels], users, False),
        model=rules.rate_model,
        profile=rules.profile,
        bandwidth_hz=np.array([[offers[channel.operator].bandwidth_hz] for channel in channels]),
        cqi_table=rules.cqi_table,
        cqi_mapping=rules.mapping,
    )
    if reported is not None:
        rate_bps = rate_bps * reported
    active = None if reported is None else np.logical_or.reduce(reported)
    backlog_bps = status_reporting.backlog_bps(channels, registry, rules.slot_ms)
    decide = _by_weights if config.is_weighted else _by_the_paper
    grants = decide(draft, slot, channels, rate_bps, active, backlog_bps)
    for channel, grant in zip(channels, grants, strict=True):
        _grant(draft, slot, channel, *grant)


def _users_of(registry: Registry, homes: Sequence[str] | None) -> Flags | None:
    masks = [registry.homes[home] for home in homes or () if home in registry.homes]
    return np.logical_or.reduce(masks) if masks else None


def _by_the_paper(
    draft: Draft,
    slot: int,
    channels: Sequence[CheckedReport],
    rate_bps: Ints,
    active: Flags | None,
    backlog_bps: Ints | None,
) -> list[_Grant]:
    config = draft.before.config
    if config.closed:
        closed = draft.closed()
        for row, channel in zip(rate_bps, channels, strict=True):
            users = _users_of(draft.before.registry, closed.get(channel.operator))
            if users is not None:
                row[users] = 0
    decision = scheduling.schedule(
        draft.averages,
        rate_bps,
        active,
        profile=config.rules.profile,
        alpha_inverse=config.rules.alpha_inverse,
        weights=draft.before.user_policy.weights,
        backlog_bps=backlog_bps,
    )
    draft.averages = decision.averages
    return list(zip(*map(np.ndarray.tolist, decision[:3]), strict=True))


def _by_weights(
    draft: Draft,
    slot: int,
    channels: Sequence[CheckedReport],
    rate_bps: Ints,
    active: Flags | None,
    backlog_bps: Ints | None,
) -> list[_Grant]:
    config, registry, guards = draft.before.config, draft.before.registry, draft.guards
    is_on_clock = guards is None or guards.is_on_clock(slot)
    # The confirmations that came with these reports count before they are scheduled.
    draft.credit()
    if is_on_clock:
        _note_active(draft, channels, active, backlog_bps)
    weights, grants = draft.weights(), []
    held, closed = draft.held(), draft.closed()
    left_bps = None if backlog_bps is None else backlog_bps.copy()
    for row, channel in zip(rate_bps, channels, strict=True):
        name = channel.operator
        # Alone off the clock, an operator still has its own channel for its own users.
        barred = closed.get(name) if is_on_clock else [h for h in registry.homes if h != name]
        ranking = Ranking.of(
            weights, _users_of(registry, held.get(name)), _users_of(registry, barred)
        )
        place = int(choose(np.minimum(row, MAX_RATE_BPS)[None], ranking, left_bps)[0][0])
        rate = served = row.item(place) if place >= 0 else 0
        if left_bps is not None and place >= 0:
            served = min(rate, left_bps.item(place))
            left_bps[place] -= served
        grants.append((place, rate, served))
        if is_on_clock:
            draft.note_slot(name, {registry.users[place].home: WHOLE_PPM} if place >= 0 else {})
        # Under the guards a grant counts when it is confirmed; off the clock, it never will be.
        if place >= 0 and (guards is None or not is_on_clock):
            user, bits = registry.users[place], _bits(served, config.rules.slot_ms)
            usage = Usage(user.name, user.home, WHOLE_PPM, bits, bits)
            draft.note_service(name, slot, [(place, usage)])
    return grants


def _note_active(
    draft: Draft, channels: Sequence[CheckedReport], active: Flags | None, backlog_bps: Ints | None
) -> None:
    users = len(draft.before.registry.users)
    has_data = np.ones(users, np.bool_) if backlog_bps is None else backlog_bps > 0
    running = draft.recent_reporters()
    for channel in channels:
        draft.note_active(
            channel.operator, has_data if active is None else has_data & active, running
        )


def _bits(rate_bps: int, slot_ms: int) -> int:
    return (rate_bps * slot_ms + 999) // 1000


def _grant(
    draft: Draft, slot: int, channel: CheckedReport, place: int, rate_bps: int, served_bps: int
) -> None:
    operator, config = channel.operator, draft.before.config
    if place < 0:
        draft.events.append(Scheduled(slot, operator, None, 0, 0, 0, 0, "downlink"))
        return
    user, offer, rules = draft.before.registry.users[place], config.offers[operator], config.rules
    bits = _bits(served_bps, rules.slot_ms)
    is_cqi = channel.is_cqi is not None and bool(channel.is_cqi[place])
    mapping = "link" if channel.link_cqi else rules.mapping
    cqi = rates.cqi_of(int(channel.values[place]), is_cqi, rules.cqi_table, mapping)
    is_uplink = channel.is_uplink is not None and channel.is_uplink[place]
    direction: Direction = "uplink" if is_uplink else "downlink"
    draft.events.append(
        Scheduled(slot, operator, user.name, user.id, rate_bps, bits, cqi, direction)
    )
    if draft.guards is None or draft.guards.is_on_clock(slot):
        tariff = (offer.price, offer.bandwidth_hz)
        grant = Delivered(slot, operator, user.name, user.home, draft.height, *tariff, bits, bits)
        service.open_grant(draft.open_grants, grant)


def confirm(draft: Draft, operator: str, deliveries: Sequence[Delivery]) -> None:
    for one in service.confirm(draft.open_grants, operator, deliveries):
        if draft.guards is None or _is_billable(draft, one):
            draft.billed.append(one)
            draft.events.append(one)


def _is_billable(draft: Draft, one: Delivered) -> bool:
    """Tell the guards of it. A grant that delivered nothing has still taken its slot."""
    assert draft.guards is not None
    if not draft.guards.is_on_clock(one.slot) or (draft.protocol < 2 and not one.delivered_bits):
        return False
    place = draft.before.registry.place_of(one.user, one.home)
    usage = Usage(one.user, one.home, WHOLE_PPM, one.granted_bits, one.delivered_bits)
    unbilled = draft.note_service(one.operator, one.slot, [(-1 if place is None else place, usage)])
    return one.delivered_bits > 0 and one.home not in unbilled
