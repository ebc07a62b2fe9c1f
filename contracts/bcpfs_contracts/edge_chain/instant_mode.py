"""One block's reports in instant mode: account for them, check and pay, and certify weights."""

from collections import Counter
from collections.abc import Sequence
from itertools import product

import numpy as np
from msgspec.structs import replace

from bcpfs_contracts.arithmetic.logarithm import Ints
from bcpfs_contracts.common.events import Served, Unpaid, Usage, Weights
from bcpfs_contracts.edge_chain.draft import Draft
from bcpfs_contracts.edge_chain.instant.payment import Payments
from bcpfs_contracts.edge_chain.instant.reports import (
    CheckedService,
    CheckedServiceReport,
    is_young,
)
from bcpfs_contracts.edge_chain.instant.state import InstantState, KeptWeights, OduRecord
from bcpfs_contracts.edge_chain.packing import ids_in, places_among
from bcpfs_contracts.edge_chain.state import EdgeState

_MOST_WEIGHTS_KEPT = 256
"""Besides those of pending slots. An honest O-DU's are a few blocks old."""


def run(draft: Draft, reports: Sequence[tuple[str, CheckedServiceReport]]) -> None:
    before, guards = draft.before, draft.guards
    state = before.instant or InstantState()
    payments = Payments(state, before.config, draft.clock, draft.events)
    most_served = _most_served(payments)
    for operator, checked in reports:
        report, odu = checked.report, payments.odus.get(operator, OduRecord())
        is_counted = guards is None or guards.is_on_clock(report.slot)
        payments.odus[operator] = replace(
            odu,
            heard_clock=draft.clock,
            has_stopped=report.is_last,
            is_serving=checked.service is not None,
            counted_slot=report.slot if is_counted else odu.counted_slot,
        )
        draft.note_counts(operator, report.counts)
        draft.note_active(operator, before.registry.flags(report.active), payments.running())
    for operator, checked in reports:
        payments.open(operator, checked.opened, draft.height)
        payments.challenge(operator, checked.report)
        if checked.service is not None:
            _account(draft, payments, operator, checked.report.slot, checked.service)
    draft.new_slots += max(_most_served(payments) - most_served, 0)
    payments.close_checks()
    _pay(draft, payments)
    draft.wrong_choices += payments.new_offences

    draft.credit()
    certified = _certified(draft, payments, draft.weights())
    draft.events.append(certified)
    newest = KeptWeights(draft.height, certified, before.config.offers)
    kept = _still_of_use(state.weights, payments, before, draft.last_slots)
    draft.instant = InstantState(
        (*kept, newest), tuple(payments.pending.values()), payments.odus, tuple(payments.held)
    )


def _pay(draft: Draft, payments: Payments) -> None:
    room_lines = draft.before.epoch.room_lines
    room_lines -= sum(len(one.users) for one in draft.billed if isinstance(one, Served))
    paid, is_short = payments.release(room_lines)
    draft.billed += paid
    draft.must_close_epoch |= is_short


def _most_served(payments: Payments) -> int:
    return max([odu.served_slots for odu in payments.odus.values()], default=0)


def _account(
    draft: Draft, payments: Payments, operator: str, slot: int, checked: CheckedService
) -> None:
    if draft.guards is not None and not draft.guards.is_on_clock(slot):
        draft.events.append(Unpaid(slot, operator, "off-clock"))
        return
    odu = payments.odus[operator]
    payments.odus[operator] = replace(
        odu,
        served_slots=odu.served_slots + 1,
        weights_height=max(checked.weights.height, odu.weights_height),
    )
    served, airtime_ppm = _served(draft, checked), dict[str, int]()
    for _, usage in served:
        airtime_ppm[usage.home] = airtime_ppm.get(usage.home, 0) + usage.airtime_ppm
    draft.note_slot(operator, airtime_ppm)
    unbilled, closed = draft.note_service(operator, slot, served), checked.weights.certified.closed
    usages = [
        one
        for _, one in served
        if one.home not in unbilled
        and draft.is_billable(operator, one.home, one.delivered_bits, closed)
    ]
    offer = checked.weights.offers[operator]
    bill = Served(slot, operator, draft.height, offer.price, offer.bandwidth_hz, tuple(usages))
    payments.add(bill, checked)


def _served(draft: Draft, checked: CheckedService) -> list[tuple[int, Usage]]:
    """Each user's place and usage. Those who have left since stand under their home's name."""
    registry, certified = draft.before.registry, checked.weights.certified
    places = registry.locate(checked.ids)
    columns = np.array((checked.airtime_ppm, checked.granted_bits, checked.delivered_bits))
    served = [
        (place, Usage(registry.users[place].name, registry.users[place].home, *amounts))
        for place, amounts in zip(places.tolist(), columns.T.tolist(), strict=True)
        if place >= 0
    ]
    if len(served) < len(places) and draft.protocol >= 2:
        listed = places_among(ids_in(certified.users), checked.ids)
        has_left = (places < 0) & (listed >= 0)
        home_of = np.frombuffer(certified.home_of, "u1")[listed[has_left]]
        for index in np.unique(home_of).tolist():
            home, amounts = certified.homes[index], columns[:, has_left][:, home_of == index]
            served.append((-1, Usage(home, home, *amounts.sum(axis=1).tolist())))
    return served


def _certified(draft: Draft, payments: Payments, weights: Ints) -> Weights:
    registry = draft.before.registry
    samples: dict[str, tuple[tuple[int, int], ...]] = {}
    for (operator, slot), one in payments.pending.items():
        if one.unopened:
            samples[operator] = (*samples.get(operator, ()), *product([slot], one.unopened))
    return Weights(
        clock=draft.clock,
        slots={name: odu.counted_slot for name, odu in payments.odus.items() if odu.counted_slot},
        users=registry.runs,
        weights=weights.astype("<u4").tobytes(),
        homes=tuple(registry.homes),
        home_of=registry.home_of.tobytes(),
        samples=samples,
        pending=dict(Counter([operator for operator, _ in payments.pending])),
        held=draft.held(),
        closed=draft.closed(),
        oldest_pending=dict(reversed(payments.pending)),
    )


def _still_of_use(
    weights: Sequence[KeptWeights],
    payments: Payments,
    before: EdgeState,
    last_slots: dict[str, int],
) -> list[KeptWeights]:
    """Those that a pending slot rests on, or that a running O-DU's next report could."""
    needed = {one.service.weights_height for one in payments.pending.values()}
    age_slots, running = before.config.rules.max_age_slots, payments.running()
    for kept in weights[-_MOST_WEIGHTS_KEPT:]:
        for name in running if kept.height not in needed else ():
            is_usable = kept.height >= payments.odus[name].weights_height
            if is_usable and is_young(kept, name, last_slots[name] + 1, age_slots):
                needed.add(kept.height)
                break
    return [kept for kept in weights if kept.height in needed]


def end(draft: Draft) -> None:
    """The region has gone back to the paper's mode: pay what has passed. No more can be opened."""
    if draft.instant is None:
        return
    payments = Payments(replace(draft.instant, odus={}), draft.config, draft.clock, draft.events)
    _pay(draft, payments)
    for bill in [one.bill for one in payments.pending.values()] + [
        one.bill for one in payments.held
    ]:
        draft.events.append(Unpaid(bill.slot, bill.operator, "rules-changed"))
    draft.instant = None
