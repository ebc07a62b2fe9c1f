"""Each operator's own terms, which bind in the regions that are fair between operators.

They are enforced twice. A pair of server and home is closed, so that no service is given, when
either finds the other too dear, or when one more epoch could take the debt past its limit. And
whatever is given all the same is billed only as far as the terms allow. No top-up or balance enters
into either, since a home can make those up.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.genesis import Rules
from bcpfs_contracts.global_chain import dating
from bcpfs_contracts.global_chain.calls import RecordPayment, SetTerms
from bcpfs_contracts.global_chain.config import Bounds, Closure, NetworkConfig
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.events import (
    DebtPaid,
    PairClosed,
    PairOpened,
    PaymentProcessed,
    TermsSet,
)
from bcpfs_contracts.global_chain.state import REFERENCES_KEPT, FormerTerms

_DIRECTIVE_SLOTS = 32


def lag_slots(rules: Rules) -> int:
    """From a decision here until the last service before it is billed.

    In instant mode, weights last an age, samples may take two, and a bill is held for one more.
    """
    return _DIRECTIVE_SLOTS + 4 * rules.max_age_slots


def set_terms(draft: Draft, operator: str, call: SetTerms) -> None:
    draft.amend_operator(operator, terms=call.terms)
    draft.events.append(TermsSet(operator, call.terms))


def record_payment(draft: Draft, creditor: str, call: RecordPayment) -> None:
    books, debtor = draft.books, call.debtor
    if debtor not in draft.config.operators:
        raise RefusedError("unknown", f"unknown operator {debtor}")
    references = books.references.get(creditor, ())
    if (reference := f"{debtor} {call.reference}") in references:
        return
    if call.amount > (owed := max(books.owed(creditor, debtor), 0)):
        raise RefusedError("conflict", f"{debtor} owes {creditor} only {owed}")
    if call.reference is not None:
        books.references[creditor] = (*references, reference)[-REFERENCES_KEPT:]
    dating.note_paid(draft, creditor, debtor, call.amount)
    received = books.received.setdefault(creditor, {})
    received[debtor] = received.get(debtor, 0) + call.amount
    draft.events.append(DebtPaid(creditor, debtor, call.amount, call.reference))


def debt_limit(bounds: dict[str, Bounds], server: str, home: str) -> int:
    return min(bounds[server].max_credit, bounds[home].max_debt)


def reserve(config: NetworkConfig, server: str, home: str) -> int:
    """The most that the server can bill the home before a closing of the pair takes effect."""
    rules, bandwidth_hz = config.rules, config.pooled_hz[server, home]
    duration_ms = (rules.epoch_slots + lag_slots(rules)) * rules.slot_ms
    return -(-config.operators[server].price * duration_ms * bandwidth_hz // 10**6)


def _is_too_dear(config: NetworkConfig, server: str, home: str) -> bool:
    is_pair = (server, home) in config.pooled_hz
    return is_pair and config.operators[server].price > config.bounds[home].max_price


def _closure(draft: Draft, server: str, home: str) -> Closure | None:
    config = draft.config
    # Both ways, or a price would be a way to take a rival's service and give it none.
    if _is_too_dear(config, server, home) or _is_too_dear(config, home, server):
        return "price"
    limit, needed = debt_limit(config.bounds, server, home), reserve(config, server, home)
    if config.closure(server, home) == "debt":
        # Or a pair at its limit would open and close with every slot.
        needed = max(needed, min(2 * needed, limit))
    return "debt" if limit - draft.books.owed(server, home) < needed else None


def review(draft: Draft) -> None:
    """Once at the end of a block: open and close pairs, and give notice of tighter terms."""
    config = draft.config
    closed: dict[str, dict[str, Closure]] = {}
    for server, home in config.pooled_hz:
        if cause := _closure(draft, server, home):
            closed.setdefault(server, {})[home] = cause
        if cause != config.closure(server, home):
            event = PairClosed(server, home, cause) if cause else PairOpened(server, home)
            draft.events.append(event)
    if config is not draft.before.config and config.is_limited:
        _give_notice(draft)
    if closed != config.closed:
        draft.amend(closed=closed)


def _give_notice(draft: Draft) -> None:
    """Or a home could take an epoch's service, and tighten its terms before the bill."""
    for name, former in draft.before.config.bounds.items():
        if (now := draft.config.bounds[name]) == now.loosened(former):
            continue
        for region, plan in draft.config.regions.items():
            if plan.fairness == "operators" and name in plan.served_by:
                progress = draft.books.regions[region]
                earlier = progress.notices.get(name)
                notice = FormerTerms(
                    former.loosened(earlier.bounds) if earlier else former, draft.height
                )
                notices = {**progress.notices, name: notice}
                draft.books.regions[region] = replace(progress, notices=notices)


def expire_notices(draft: Draft, region: str, parameters_height: int) -> None:
    """After an epoch of the region has been billed."""
    progress, notices = draft.books.regions[region], {}
    for name, notice in progress.notices.items():
        if notice.last_slot is None and parameters_height >= notice.height:
            notices[name] = replace(
                notice, last_slot=progress.slots + lag_slots(draft.config.rules)
            )
        elif notice.last_slot is None or progress.slots < notice.last_slot:
            notices[name] = notice
    draft.books.regions[region] = replace(progress, notices=notices)


def _binding(draft: Draft, region: str) -> dict[str, Bounds]:
    """The loosest terms under which the region may have given the service that it now reports."""
    bounds = dict(draft.config.bounds)
    noticed = ((name, one.bounds) for name, one in draft.books.regions[region].notices.items())
    for name, former in (*draft.before.config.bounds.items(), *noticed):
        bounds[name] = bounds[name].loosened(former)
    return bounds


def _cost_at(payment: PaymentProcessed, price: int) -> int:
    return payment.cost * price // payment.price if payment.price > price else payment.cost


def within_terms(
    draft: Draft, region: str, payments: Sequence[PaymentProcessed]
) -> Iterator[PaymentProcessed]:
    """An epoch's payments, cut down to what their homes and servers have agreed to."""
    config, bounds = draft.config, _binding(draft, region)
    due: Counter[tuple[str, str]] = Counter()
    for one in payments:
        due[one.operator, one.home] += _cost_at(one, bounds[one.home].max_price)
    # Service in return is set off first, so the order of the lines decides nothing.
    room = {
        (server, home): debt_limit(bounds, server, home)
        - draft.books.owed(server, home)
        + due[home, server]
        for server, home in due
    }
    for one in payments:
        if one.operator == one.home:
            yield one
            continue
        pair = (one.operator, one.home)
        cost = min(_cost_at(one, bounds[one.home].max_price), max(room[pair], 0))
        room[pair] -= cost
        # So that no rival's price can bring a user to its credit limit any sooner.
        borne = max(cost - _cost_at(one, config.home_price(one.home)), 0)
        yield replace(one, cost=cost, waived=one.cost - cost, borne_by_home=borne)
