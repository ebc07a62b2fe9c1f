"""Bills in steering mode: a host bills each home, and each home bills its own users.

A host is paid for the airtime that it reports, as far as the accounts find that the two counts of
bits agree, and never for longer than the home's users had data on its cells. So cells that it
invents earn it nothing. That line of a statement names the home as its user.

A user pays its own home, at the home's price, for what its bits would have cost there. So no rival
has a say in a user's balance, or learns which host served it.

Bills gather here, and are made as their epoch closes.
"""

from collections import Counter

from msgspec.structs import replace

from bcpfs_contracts.common.events import Served, Usage
from bcpfs_contracts.common.limits import MAX_LINE_PPM, MAX_REPORTED, WHOLE_PPM
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.registration import Registry
from bcpfs_contracts.edge_chain.steering.reports import user_quota
from bcpfs_contracts.edge_chain.steering.state import Bill, Participant

_PRIOR_BITS_PER_HZ = 2
"""What a network is taken to carry, counted as one slot of one cell, until it has served users."""


def cost_ppm(config: RegionConfig, operator: str, own: Participant, bits: int) -> int:
    """The airtime that so many bits take on the operator's own cells."""
    prior_bits = _PRIOR_BITS_PER_HZ * config.offers[operator].bandwidth_hz * config.rules.slot_ms
    return bits * (own.cost.amount + WHOLE_PPM) // (own.cost.base + prior_bits // 1000 + 1)


def slack_ppm(config: RegionConfig, host: Participant) -> int:
    """How far the host's word on airtime and the home's on time may run ahead of each other."""
    return min(2 * config.rules.max_age_slots * host.size * WHOLE_PPM, MAX_REPORTED)


def with_wait(bill: Bill, waited_ppm: int) -> Bill:
    return replace(bill, waited_ppm=min(bill.waited_ppm + waited_ppm, MAX_REPORTED))


def with_service(bill: Bill, airtime_ppm: int, bits: int, slack: int) -> Bill:
    airtime_ppm = min(bill.airtime_ppm + airtime_ppm, bill.waited_ppm + slack)
    return Bill(airtime_ppm, min(bill.bits + bits, MAX_REPORTED), bill.waited_ppm)


def is_contested(bill: Bill, slack: int) -> bool:
    """Whether the host has claimed all the slack: it inflates airtime, or the home hides time."""
    return bill.airtime_ppm >= bill.waited_ppm + slack


def are_due(config: RegionConfig, operator: Participant) -> bool:
    """Whether the epoch must close now, so that there is room for the next report."""
    return 2 * len(operator.users) >= user_quota(config) or any(
        min(bill.airtime_ppm, bill.waited_ppm) >= MAX_LINE_PPM for bill in operator.bills.values()
    )


def made(
    config: RegionConfig, registry: Registry, height: int, name: str, operator: Participant
) -> tuple[Served, Participant]:
    """All that the operator can bill now, and what it is left with."""
    usages, left, slack = [], {}, slack_ppm(config, operator)
    for home, bill in operator.bills.items():
        airtime_ppm = min(bill.airtime_ppm, bill.waited_ppm, MAX_LINE_PPM)
        bits = bill.bits * airtime_ppm // max(bill.airtime_ppm, 1)
        if airtime_ppm:
            usages.append(Usage(home, home, airtime_ppm, bits, bits))
        rest_ppm = bill.airtime_ppm - airtime_ppm
        waited_ppm = min(bill.waited_ppm - airtime_ppm, rest_ppm + slack)
        left[home] = Bill(rest_ppm, bill.bits - bits, waited_ppm)
    by_user: Counter[int] = Counter()
    for one in operator.users:
        by_user[one.user_id] += one.bits
    for user_id, bits in by_user.items():
        user = registry.with_id(user_id)
        if user is not None and user.home == name and bits:
            airtime_ppm = min(max(cost_ppm(config, name, operator, bits), 1), MAX_LINE_PPM)
            bits = min(bits, MAX_REPORTED)
            usages.append(Usage(user.name, name, airtime_ppm, bits, bits))
    offer = config.offers[name]
    served = Served(operator.slot, name, height, offer.price, offer.bandwidth_hz, tuple(usages))
    return served, replace(operator, bills=left, users=())
