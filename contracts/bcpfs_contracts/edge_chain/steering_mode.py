"""One block's reports in steering mode: move the crowds and the accounts, and certify tolls.

An operator's sums fade by its own slots, and it finds a rival silent by its own reports. So no
rival's numbering moves anything of its.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from bcpfs_contracts.common.events import Crowds, Served
from bcpfs_contracts.common.limits import NORMAL_WEIGHT, WHOLE_PPM
from bcpfs_contracts.common.transactions import Exchange, SteeringReport
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.draft import Draft
from bcpfs_contracts.edge_chain.packing import places_among
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.steering import bills, reports
from bcpfs_contracts.edge_chain.steering.state import (
    NO_BILL,
    NO_SUMS,
    WINDOW_MS,
    Fading,
    Participant,
)

_NO_EXCHANGE = Exchange(0, 0, 0, 0, 0)
_FINE_BITS = 16
_TOLL_A_SECOND, _MOST_TOLL = 1500, 20_000
"""In thousandths. A toll three times as steep swings."""
_TOLERATED_PERCENT = 150
"""Of the wait that a home expects of a host. Handsets measure with errors."""
_SURCHARGE = 2000
"""For each further time that it waits as long."""
_PRIOR_WAIT_MS = 2000
"""Added to both sides of a ratio, so that a few users prove little, and a surcharge wears off."""
_MOST_WEIGHTS = 1024
"""Certified for each home."""


def take(draft: Draft, operator: str, report: SteeringReport) -> None:
    """What the report says of its own operator."""
    config, known = draft.before.config, draft.steering.get(operator, Participant())
    reports.check(config, draft.steering, operator, report)
    passed_ms = min(
        (report.slot - known.slot if known.slot else 1) * config.rules.slot_ms, WINDOW_MS
    )

    def faded(sums: Fading, amount: int, base: int) -> Fading:
        kept = WINDOW_MS - passed_ms
        return Fading(
            sums.amount * kept // WINDOW_MS + amount, sums.base * kept // WINDOW_MS + base
        )

    own, waits = report.exchanges.get(operator, _NO_EXCHANGE), {}
    for host in config.offers:
        one = report.exchanges.get(host, _NO_EXCHANGE)
        waits[host] = faded(known.waits.get(host, NO_SUMS), one.waited_ms, one.due_ms)
    draft.steering[operator] = replace(
        known,
        slot=report.slot,
        cells=report.cells,
        crowds=_averaged(known, report, passed_ms),
        cost=faded(known.cost, own.gave_ppm, own.gave_bits),
        waits=waits,
        unheard={k: known.unheard.get(k, 0) + 1 for k in config.offers if k != operator},
        users=known.users + report.users,
    )


def _averaged(known: Participant, report: SteeringReport, passed_ms: int) -> bytes:
    """A cell that is new starts empty, and one that is left out is forgotten."""
    latest = np.frombuffer(report.crowds, "<u2").astype(np.int64) << _FINE_BITS
    means = np.frombuffer(known.crowds, "<u4").astype(np.int64)
    if (known.cells, len(means)) != (report.cells, len(latest)):
        listed = reports.cell_ids(known.cells, len(means))
        means = np.append(means, 0)[
            places_among(listed, reports.cell_ids(report.cells, len(latest)))
        ]
    return bytes((means + (latest - means) * passed_ms // WINDOW_MS).astype("<u4").tobytes())


def run(draft: Draft, taken: Sequence[tuple[str, SteeringReport]]) -> None:
    """What the reports say of pairs: all the homes' words, and then the hosts'."""
    state, before = draft.steering, draft.before.steering or {}
    heard = {operator for operator, _ in taken}
    for name, operator in state.items():
        unheard = {k: count for k, count in operator.unheard.items() if k not in heard}
        state[name] = replace(operator, unheard=unheard, bills=dict(operator.bills))
    for home, report in taken:
        _count(draft, home, report)
    last_slots = {name: operator.slot for name, operator in before.items()}
    for host, report in taken:
        _claim(draft, host, report, report.slot - last_slots.get(host, report.slot - 1))
        last_slots[host] = report.slot
    draft.new_slots = 1
    draft.must_close_epoch |= any(bills.are_due(draft.config, one) for one in state.values())
    draft.events.append(_certified(draft))


def _with_rivals(config: RegionConfig, name: str, report: SteeringReport) -> dict[str, Exchange]:
    """Other names are passed over: the controller may not have heard yet that one has left."""
    return {k: one for k, one in report.exchanges.items() if k != name and k in config.offers}


def _count(draft: Draft, home: str, report: SteeringReport) -> None:
    config, state, books = draft.before.config, draft.steering, draft.books
    assert books is not None
    for name, exchange in _with_rivals(config, home, report).items():
        worth_ppm = bills.cost_ppm(config, home, state[home], exchange.got_bits)
        books.got(home, name, worth_ppm // state[home].size)
        if (host := state.get(name)) is None:
            continue
        bill = host.bills.get(home, NO_BILL)
        # Counts of bits that agree must not hide counts of time that don't.
        if not bills.is_contested(bill, bills.slack_ppm(config, host)):
            books.counted(home, name, exchange.got_bits)
        waited_ppm = exchange.waited_ms * WHOLE_PPM // config.rules.slot_ms
        host.bills[home] = bills.with_wait(bill, waited_ppm)


def _claim(draft: Draft, name: str, report: SteeringReport, slots: int) -> None:
    config, host, books = draft.before.config, draft.steering[name], draft.books
    assert books is not None
    given = {k: one for k, one in _with_rivals(config, name, report).items() if one.gave_ppm}
    parts_ppm = {home: -(-one.gave_ppm // host.size) for home, one in given.items()}
    lent_ppm = config.offers[name].lend_ppm * min(slots, config.rules.max_age_slots)
    books.gave(name, parts_ppm, lent_ppm)
    for home, one in given.items():
        if books.claimed(name, home, parts_ppm[home], one.gave_bits):
            bill, slack = host.bills.get(home, NO_BILL), bills.slack_ppm(config, host)
            host.bills[home] = bills.with_service(bill, one.gave_ppm, one.gave_bits, slack)


def _surcharge(home: str, waits: dict[str, Fading], host: str) -> int:
    """For a host that is slower than its crowds promise, by the measure of the home's own cells.

    It may lie about them, or starve its guests. The home cannot tell which, and need not.
    """
    own, there = waits[home], waits.get(host, NO_SUMS)
    expected_ms = there.base * (own.amount + _PRIOR_WAIT_MS) // (own.base + _PRIOR_WAIT_MS)
    tolerated_ms = expected_ms * _TOLERATED_PERCENT // 100
    return _SURCHARGE * max(there.amount - tolerated_ms, 0) // (tolerated_ms + _PRIOR_WAIT_MS)


def _certified(draft: Draft) -> Crowds:
    config, state, books = draft.before.config, draft.steering, draft.books
    assert books is not None
    shut = {*config.closed, *books.closed()}
    shut.update((host, home) for host, homes in books.held().items() for home in homes)
    for name, operator in state.items():
        for rival, count in operator.unheard.items():
            if count > config.rules.max_age_slots:
                shut |= {(name, rival), (rival, name)}
    crowds, debts, tolls, closed = {}, {}, {}, {}
    for host, operator in state.items():
        means = np.frombuffer(operator.crowds, "<u4") >> _FINE_BITS
        crowds[host], homes = means.astype("<u2").tobytes(), [k for k in state if k != host]
        debts[host] = {
            home: books.debt_ppm(host, home) * config.rules.slot_ms // WHOLE_PPM for home in homes
        }
        tolls[host] = {
            home: min(
                _TOLL_A_SECOND * max(debt_ms, 0) // 1000
                + _surcharge(home, state[home].waits, host),
                _MOST_TOLL,
            )
            for home, debt_ms in debts[host].items()
        }
        if turned_away := tuple(home for home in homes if (host, home) in shut):
            closed[host] = turned_away
    slots = {name: operator.slot for name, operator in state.items()}
    cells = {name: operator.cells for name, operator in state.items()}
    return Crowds(draft.clock, slots, cells, crowds, debts, tolls, closed, *_weights(draft.before))


def _weights(state: EdgeState) -> tuple[bytes, bytes]:
    """The users whose weight is not the normal one, and those weights."""
    policy, registry = state.user_policy, state.registry
    if policy.weights is None and policy.in_credit is None:
        return b"", b""
    weights = (
        np.full(len(registry.users), NORMAL_WEIGHT) if policy.weights is None else policy.weights
    )
    if policy.in_credit is not None:
        weights = weights * policy.in_credit
    unusual = np.flatnonzero(weights != NORMAL_WEIGHT)
    by_home = [unusual[own[unusual]][:_MOST_WEIGHTS] for own in registry.homes.values()]
    places = np.sort(np.concatenate([unusual[:0], *by_home]))
    return registry.ids[places].tobytes(), weights[places].astype("<u2").tobytes()


def close_epoch(draft: Draft) -> list[Served]:
    """Make the bills, on the terms of the epoch. Whatever changes the terms also closes it."""
    before, offers, made = draft.before, draft.config.offers, []
    for name, operator in list(draft.steering.items()):
        served, left = bills.made(before.config, before.registry, draft.height, name, operator)
        if served.users:
            made.append(served)
        if draft.config.rules.is_steering and name in offers:
            staying = {home: bill for home, bill in left.bills.items() if home in offers}
            draft.steering[name] = replace(left, bills=staying)
        else:
            del draft.steering[name]
    draft.events += made
    return made
