"""Making one region's view, from the chain's state and its latest blocks."""

from itertools import count, islice, takewhile
from time import monotonic

from msgspec.structs import replace

from bcpfs_contracts.common.events import Crowds
from bcpfs_contracts.edge_chain import scheduling
from bcpfs_contracts.edge_chain.scheduling import Averages
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.global_chain.accounts import Accounts
from bcpfs_contracts.global_chain.calls import Motion
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import decode
from bcpfs_node.chains.grants import GrantService
from bcpfs_node.chains.pooling import PoolingWatch
from bcpfs_node.dashboard.view import (
    AirtimeView,
    GrantView,
    PairView,
    ProposalRow,
    RegionView,
    SlotView,
    UserView,
)
from bcpfs_node.schema.core import Offer
from bcpfs_node.schema.measurements import sample_places
from bcpfs_node.schema.motions import describe

BLOCKS_SHOWN = 60
_MOTION_LETTERS = 240


def region_view(service: GrantService, crowds: EventProof | None = None) -> RegionView:
    """As of the last refresh of the service's `pooling`. `crowds` are steering's newest."""
    state, measured = service.chain.state, service.pooling.measured
    offers, rules, homes = state.config.offers, state.config.rules, state.registry.homes
    return RegionView(
        name=service.chain.name,
        mode=rules.mode or "paper",
        slot_ms=rules.slot_ms,
        max_age_ms=rules.max_age_slots * rules.slot_ms,
        fairness=service.pooling.fairness(),
        offers=[Offer(name, one.bandwidth_hz, one.price) for name, one in offers.items()],
        users_by_home={home: int(own.sum()) for home, own in homes.items()},
        sample=_sample(state),
        recent_slots=_recent_slots(service.pooling, rules.slot_ms),
        latencies_ms=[round(1000 * latency_s, 2) for latency_s in service.latency.recent_s],
        pooled_fraction=_pooled_fraction(service.pooling, state),
        measurements=measured[0] if measured else None,
        measured_s_ago=round(monotonic() - measured[1], 1) if measured else None,
        pairs=_pairs(decode(crowds.event, Crowds)) if crowds else [],
    )


def _pairs(crowds: Crowds) -> list[PairView]:
    return [
        PairView(
            host,
            home,
            crowds.debts[host][home] / 1000,
            toll / 1000,
            home in crowds.closed.get(host, ()),
        )
        for host, tolls in crowds.tolls.items()
        for home, toll in tolls.items()
    ]


def _pooled_fraction(pooling: PoolingWatch, state: EdgeState) -> float | None:
    """A slot counts against an operator that skipped it, too."""
    unbroken = takewhile(pooling.blocks.__contains__, count(max(pooling.blocks, default=0), -1))
    uses = [use for height in unbroken for use in pooling.blocks[height]]
    holders = {name for name, offer in state.config.offers.items() if offer.bandwidth_hz}
    first, last = min((use.slot for use in uses), default=state.closed_slot), state.closed_slot
    # The word on a slot can come late, so the slots at either end are not whole.
    edge = min((last - first + 3) // 4, max(state.config.rules.max_age_slots, 2))
    slots = range(first + edge, last - edge + 1)
    if first >= last or not (slots and holders):
        return None
    pooled = {(use.operator, slot) for use in uses for slot in use.pooled_slots if slot in slots}
    return sum(operator in holders for operator, _ in pooled) / (len(slots) * len(holders))


def proposal_rows(state: GlobalState) -> list[ProposalRow]:
    return [
        ProposalRow(id, one.proposer, _in_brief(one.motion), one.votes)
        for id, one in state.config.proposals.items()
    ]


def _in_brief(motion: Motion) -> str:
    words = describe(motion)
    return (
        words
        if len(words) <= _MOTION_LETTERS
        else f"{words[:_MOTION_LETTERS].rpartition(' ')[0]} …"
    )


def _recent_slots(pooling: PoolingWatch, slot_ms: int) -> list[SlotView]:
    slots: dict[tuple[int, int], SlotView] = {}
    for height, uses in reversed(list(islice(pooling.blocks.items(), BLOCKS_SHOWN))):
        for use in (use for use in uses if use.size_bytes):
            view = slots.setdefault((height, use.slot), SlotView(use.slot, height, [], []))
            if grant := use.grant:
                served = (grant.user, grant.user_id, next(iter(use.airtime), None))
                view.grants.append(GrantView(use.operator, *served, grant.rate_bps))
            else:
                percents = {home: round(100 * part) for home, part in use.airtime.items()}
                rate_bps = round(sum(use.bits.values()) * 1000 / slot_ms)
                view.airtime.append(AirtimeView(use.operator, use.users, percents, rate_bps))
    return list(slots.values())[-2 * BLOCKS_SHOWN :]


def with_balances(view: RegionView, accounts: Accounts) -> RegionView:
    found = ((user, accounts.find(user.name, user.home)) for user in view.sample)
    sample = [
        replace(user, balance=account.balance) if account else user for user, account in found
    ]
    return replace(view, sample=sample)


def _sample(state: EdgeState) -> list[UserView]:
    places = sample_places(len(state.registry.users))
    averages = Averages(*(column[places] for column in state.averages))
    means_bps = scheduling.mean_bps(averages).tolist()
    users = (state.registry.users[place] for place in places)
    return [
        UserView(user.id, user.name, user.home, mean_bps / 1000, None)
        for user, mean_bps in zip(users, means_bps, strict=True)
    ]
