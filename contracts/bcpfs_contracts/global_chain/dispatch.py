"""Telling the regions what a block has changed for them.

A region takes directives in order, one to a block, so a member who could make them faster could put
off its own removal. So a region that has yet to confirm its parameters is sent nothing but changes
of members, bars and protocol version. The rest waits here, where a later word replaces an earlier
one.
"""

from msgspec.structs import replace

from bcpfs_contracts.common.directives import (
    MAX_ORDERS,
    Arrive,
    Order,
    Resume,
    Suspend,
)
from bcpfs_contracts.common.events import UserChange
from bcpfs_contracts.common.limits import MAX_USERS
from bcpfs_contracts.global_chain import adoption, legacy, membership, roaming
from bcpfs_contracts.global_chain.draft import Draft

MAX_UNCONFIRMED = 4
"""A region confirms only parameters, so every so many directives carry them, changed or not."""


def direct(draft: Draft) -> None:
    is_amended = draft.config is not draft.before.config
    for region in list(draft.config.regions if is_amended else draft.orders):
        if is_amended:
            membership.reseat_region(draft, region)
            adoption.bring_along(draft, region)
        if draft.config.is_limited:
            _send_paced(draft, region)
        else:
            legacy.send_unpaced(draft, region, is_amended)


def note_confirmed(draft: Draft, region: str, parameters_height: int) -> None:
    progress = draft.books.regions[region]
    if 0 < progress.awaited_height <= parameters_height:
        draft.books.regions[region] = replace(progress, awaited_height=0)
        draft.orders.setdefault(region, [])


def _send_paced(draft: Draft, region: str) -> None:
    orders, progress = _waiting_orders(draft, region), draft.books.regions[region]
    if progress.awaited_height and not _is_urgent(draft, region):
        draft.books.regions[region] = replace(progress, held=tuple(orders))
        return
    orders, held = orders[:MAX_ORDERS], tuple(orders[MAX_ORDERS:])
    unconfirmed = progress.unconfirmed + bool(orders)
    has_notice = any(notice.last_slot is None for notice in progress.notices.values())
    parameters = draft.new_parameters(region)
    if held or has_notice or unconfirmed >= MAX_UNCONFIRMED:
        parameters = parameters or draft.config.parameters(region)
    if parameters is not None:
        progress, unconfirmed = replace(progress, awaited_height=draft.height), 0
    draft.books.regions[region] = replace(progress, held=held, unconfirmed=unconfirmed)
    if orders or parameters is not None:
        draft.send(region, orders, parameters)


def _is_urgent(draft: Draft, region: str) -> bool:
    now, before = draft.config, draft.before.config
    return (
        now.validators != before.validators
        or now.regions[region].validators != before.regions[region].validators
        or now.regions[region].protocol != before.regions[region].protocol
        or now.bars != before.bars
    )


def _waiting_orders(draft: Draft, region: str) -> list[Order]:
    """The last word on where each user is, and the last on its credit."""
    homes, latest = draft.config.regions[region].holdings, {}
    draft.orders[region] = orders = [
        *draft.books.regions[region].held,
        *draft.orders.get(region, ()),
    ]
    for order in orders:  # The loop may add to them.
        if isinstance(order, Arrive) and order.home not in homes:
            # Its home's leaving has overtaken it. This is what the region would have answered.
            roaming.note_change(draft, region, UserChange(order.user, order.home, None))
        else:
            latest[order.user, order.home, isinstance(order, Suspend | Resume)] = order
    if len(latest) > MAX_USERS and draft.protocol >= 2:
        # A region that never confirms could otherwise pile them up for accounts long closed.
        return [one for one in latest.values() if draft.accounts.find(one.user, one.home)]
    return list(latest.values())
