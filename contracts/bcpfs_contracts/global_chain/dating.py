"""The chain's clock, which dates every bill, and the month's books that it opens and closes.

Members sign what their clocks read, and anyone may bring a quorum of those readings. The chain
takes the (f + 1)-th latest, so that honest clocks stand on both sides of it, and never goes back.
Stale readings can therefore only leave the clock where it is. Honest nodes bring fresh ones with
every epoch, and at midnight, so one that withholds them keeps no bill in the day before.

Until the clock is first set, a bill bears its relay's time, and goes into the first month.
"""

from collections.abc import Iterable

from msgspec.structs import replace

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.genesis import GLOBAL, chain_id
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.global_chain.calls import ClockReading, SetClock
from bcpfs_contracts.global_chain.config import NetworkConfig
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.events import PaymentProcessed
from bcpfs_contracts.global_chain.months import MONTHS_KEPT, Flow, Month, Period, month_of, start_of
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.validators import ValidatorSet

CLOCK = b"clock"
"""The kind of the signature, on the global chain, whose payload is the encoded Unix time."""


def is_signed(config: NetworkConfig, member: str, reading: ClockReading) -> bool:
    global_id, payload = chain_id(config.network_id, GLOBAL), encode(reading.time_s)
    return config.validators.has_signed(member, global_id, CLOCK, payload, reading.signature)


def agreed_s(validators: ValidatorSet, readings: Iterable[ClockReading]) -> int:
    """0 without a quorum. Even where no fault is allowed for, one clock alone never counts."""
    times_s = sorted((reading.time_s for reading in readings), reverse=True)
    if len(times_s) < validators.quorum:
        return 0
    return times_s[min(max(validators.faults, 1), len(times_s) - 1)]


def set_clock(draft: Draft, call: SetClock) -> None:
    config = draft.before.config
    if len(call.readings) < config.validators.quorum:
        raise RefusedError("invalid", f"the clock takes {config.validators.quorum} readings")
    now_s = agreed_s(config.validators, call.readings.values())
    # Not a refusal: two relays may well bring the same second.
    if now_s <= draft.clock_s:
        return
    if not all(is_signed(config, *signed) for signed in call.readings.items()):
        raise RefusedError("invalid", "a reading is not signed by that member")
    month, since_s = _open_month(draft), now_s
    if draft.clock_s:
        first, last = month_of(draft.clock_s), month_of(now_s)
        if first < last:
            _turn(draft, first, last)
            month = draft.months[-1]
        since_s = month.period.since_s
    for name in config.validators.keys:
        month.flows.setdefault(name, {})
    draft.months[-1] = Month(Period(since_s, now_s, is_closed=False), month.flows)


def _turn(draft: Draft, first: int, last: int) -> None:
    """Close the open month, and any in which the whole network stood still, and open `last`."""
    period, flows = draft.months[-1].period, draft.months[-1].flows
    draft.months[-1] = Month(Period(period.since_s, start_of(first + 1), is_closed=True), flows)
    for number in range(max(first, last - MONTHS_KEPT) + 1, last + 1):
        period = Period(start_of(number), start_of(number + 1), is_closed=number < last)
        draft.months.append(Month(period, _brought_forward(draft)))
    del draft.months[:-MONTHS_KEPT]


def _brought_forward(draft: Draft) -> dict[str, dict[str, Flow]]:
    books = draft.books
    flows: dict[str, dict[str, Flow]] = {name: {} for name in draft.config.validators.keys}
    for server, homes in books.earned.items():
        for home in homes:
            if owed := books.owed(server, home):
                creditor, debtor = (server, home) if owed > 0 else (home, server)
                flows.setdefault(debtor, {})
                flows.setdefault(creditor, {})[debtor] = Flow(brought_forward=abs(owed))
    return flows


def _open_month(draft: Draft) -> Month:
    """This block's own copy of it."""
    if not draft.months:
        draft.months.append(Month(Period(0, 0, is_closed=False), _brought_forward(draft)))
    elif draft.before.months and (month := draft.months[-1]) is draft.before.months[-1]:
        rows = {name: dict(row) for name, row in month.flows.items()}
        draft.months[-1] = Month(month.period, rows)
    return draft.months[-1]


def _row(draft: Draft, server: str, home: str) -> dict[str, Flow]:
    flows = _open_month(draft).flows
    flows.setdefault(home, {})
    return flows.setdefault(server, {})


def note_service(draft: Draft, payment: PaymentProcessed) -> None:
    """This and the next come before the books change, from which a first month starts."""
    if draft.protocol < 2 or payment.operator == payment.home:
        return
    row = _row(draft, payment.operator, payment.home)
    flow = row.get(payment.home) or Flow()
    row[payment.home] = Flow(
        flow.lines + 1,
        flow.airtime_ppm + (payment.airtime_ppm or payment.slots * WHOLE_PPM),
        flow.delivered_bits + payment.delivered_bits,
        flow.cost + payment.cost,
        flow.waived + payment.waived,
        flow.paid,
        flow.brought_forward,
    )


def note_paid(draft: Draft, creditor: str, debtor: str, amount: int) -> None:
    if draft.protocol >= 2:
        row = _row(draft, creditor, debtor)
        flow = row.get(debtor) or Flow()
        row[debtor] = replace(flow, paid=flow.paid + amount)
