"""The settlement contract (the paper's Algorithm 4), with real balances.

    cost of a slot = ⌈price × slot_ms × bandwidth_hz / 10^6⌉
    cost of airtime = price × slot_ms × bandwidth_hz × airtime_ppm / 10^12

Money enters as a home operator's top-up, and moves from a user's balance to the serving operator's
earnings. So at every height

    Σ balances + Σ earned = Σ funded

A home operator answers for its users: what they spend at another operator is what it owes.
"""

from msgspec.structs import replace

from bcpfs_contracts.common.directives import Resume, Suspend
from bcpfs_contracts.common.events import AirtimeTotal, EpochClosed, RefusedError, ServiceTotal
from bcpfs_contracts.global_chain import dating, limits, terms
from bcpfs_contracts.global_chain.accounts import Account
from bcpfs_contracts.global_chain.calls import SetCreditLimit, TopUp
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.events import CreditLimitSet, PaymentProcessed, PriceSet, ToppedUp
from bcpfs_contracts.global_chain.state import REFERENCES_KEPT

FRACTIONS = 10**12


def slot_cost(price: int, slot_ms: int, bandwidth_hz: int) -> int:
    """Rounded by the slot, so that a bill does not depend on where epochs end."""
    return -(-price * slot_ms * bandwidth_hz // 10**6)


def _add(sums: dict[str, int], name: str, amount: int) -> None:
    sums[name] = sums.get(name, 0) + amount


def airtime_cost(price: int, slot_ms: int, bandwidth_hz: int, airtime_ppm: int) -> int:
    """Exact, in `FRACTIONS` of a unit."""
    return price * slot_ms * bandwidth_hz * airtime_ppm


def _list_cost(draft: Draft, total: ServiceTotal) -> int:
    tariff = (total.price, draft.config.rules.slot_ms, total.bandwidth_hz)
    if not isinstance(total, AirtimeTotal):
        return total.slots * slot_cost(*tariff)
    # Rounding either way would pay someone to cut service into many small lines.
    carried = draft.books.fractions.setdefault(total.operator, {})
    exact = airtime_cost(*tariff, total.airtime_ppm) + carried.get(total.home, 0)
    cost, carried[total.home] = divmod(exact, FRACTIONS)
    return cost


def payment_for(region: str, epoch: int, total: ServiceTotal, cost: int) -> PaymentProcessed:
    return PaymentProcessed(
        region,
        epoch,
        total.user,
        total.home,
        total.operator,
        total.price,
        total.bandwidth_hz,
        total.slots,
        cost,
        total.granted_bits,
        total.delivered_bits,
        total.airtime_ppm if isinstance(total, AirtimeTotal) else 0,
    )


def settle_epoch(draft: Draft, region: str, summary: EpochClosed) -> None:
    totals = (*summary.service, *summary.airtime)
    payments = [payment_for(region, summary.epoch, one, _list_cost(draft, one)) for one in totals]
    if draft.config.regions[region].fairness == "operators":
        payments = list(terms.within_terms(draft, region, payments))
    for payment in payments:
        _pay(draft, payment)


def _pay(draft: Draft, payment: PaymentProcessed) -> None:
    books, account = draft.books, draft.accounts.find(payment.user, payment.home)
    if account is None:
        # Confirmed after the account was closed, so the home operator pays.
        _add(books.funded, payment.home, payment.cost)
    else:
        paid = replace(
            account,
            balance=account.balance - payment.cost + payment.borne_by_home,
            slots=account.slots + payment.slots,
            granted_bits=account.granted_bits + payment.granted_bits,
            delivered_bits=account.delivered_bits + payment.delivered_bits,
        )
        _update(draft, account, paid)
        if payment.borne_by_home:
            _add(books.funded, payment.home, payment.borne_by_home)
    dating.note_service(draft, payment)
    _add(books.charged, payment.home, payment.cost)
    _add(books.earned.setdefault(payment.operator, {}), payment.home, payment.cost)
    draft.events.append(payment)


def _update(draft: Draft, before: Account, after: Account) -> None:
    draft.accounts.put(after)
    if before.is_suspended != after.is_suspended:
        order = Suspend if after.is_suspended else Resume
        for region in filter(None, (*after.regions, after.moving_to)):
            draft.order(region, order(after.user, after.home))


def own_account(draft: Draft, home: str, user: str) -> Account:
    if account := draft.accounts.find(user, home):
        return account
    if others := draft.accounts.named(user):
        raise RefusedError("forbidden", f"only its home, {others[0].home}, can do that for {user}")
    raise RefusedError("unknown", f"unknown user {user}")


def top_up(draft: Draft, home: str, call: TopUp) -> None:
    account = own_account(draft, home, call.user)
    references = account.references
    if call.reference in references:
        return
    limits.require_room_for_top_up(draft, account, call.amount)
    if call.reference is not None:
        references = (*references, call.reference)[-REFERENCES_KEPT:]
    balance = account.balance + call.amount
    _update(draft, account, replace(account, balance=balance, references=references))
    _add(draft.books.funded, home, call.amount)
    draft.events.append(ToppedUp(call.user, home, call.amount, call.reference))


def set_credit_limit(draft: Draft, home: str, call: SetCreditLimit) -> None:
    account = own_account(draft, home, call.user)
    _update(draft, account, replace(account, credit_limit=call.credit_limit))
    draft.events.append(CreditLimitSet(call.user, home, call.credit_limit))


def close_account(draft: Draft, account: Account) -> None:
    """The home operator takes back what is left, or makes good what is owed."""
    _add(draft.books.funded, account.home, -account.balance)
    draft.accounts.drop(account)


def set_price(draft: Draft, operator: str, price: int) -> None:
    draft.amend_operator(operator, price=price)
    draft.events.append(PriceSet(operator, price))
