"""Where each user is registered, and its moves from one region to another.

Only the edge chains' own word changes an account's regions. A move makes before it breaks: the old
region lets the user go once the new one has confirmed it, so a move that fails loses nothing.
"""

from collections.abc import Set

from msgspec.structs import replace

from bcpfs_contracts.common.directives import Arrive, Depart, Resume, Suspend
from bcpfs_contracts.common.events import RefusedError, UserChange
from bcpfs_contracts.global_chain import settlement
from bcpfs_contracts.global_chain.accounts import MAX_IN_A_PAGE, Account
from bcpfs_contracts.global_chain.calls import MoveUser
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.events import UserLocated


def move(draft: Draft, home: str, call: MoveUser) -> None:
    account, region = settlement.own_account(draft, home, call.user), call.region
    if home not in draft.config.region(region).holdings:
        raise RefusedError("forbidden", f"{home} does not serve {region}")
    if account.moving_to == region or (account.regions, account.moving_to) == ((region,), None):
        return
    if account.moving_to is not None or len(account.regions) > 1:
        raise RefusedError("conflict", f"{call.user} is in two regions, or between them")
    if any(region in other.regions for other in draft.accounts.named(call.user)):
        raise RefusedError("conflict", f"{region} has another user named {call.user}")
    draft.accounts.put(replace(account, moving_to=region))
    draft.order(region, Arrive(account.user, home, account.key))
    if account.is_suspended:
        draft.order(region, Suspend(account.user, home))


def note_change(draft: Draft, region: str, change: UserChange) -> None:
    user, home = change.user, change.home
    account = draft.accounts.find(user, home)
    if change.key is None:
        if account is not None:
            _leave(draft, region, account)
        return
    if account is None:
        if not _has_room(draft, user, home):
            return
        account = Account(user, home, change.key, (), draft.config.rules.credit_limit)
    others = tuple(name for name in account.regions if name != region)
    if account.moving_to == region:
        account = replace(account, moving_to=None)
        for other in others:
            draft.order(other, Depart(user, home))
    elif account.is_suspended:
        draft.order(region, Suspend(user, home))
    draft.accounts.put(replace(account, key=change.key, regions=(*others, region)))
    draft.events.append(UserLocated(user, home, (*others, region)))


def _has_room(draft: Draft, user: str, home: str) -> bool:
    """A home could choose names that all lie in one page, and slow every block that opens it.

    A user past the limit gets no account, so its home pays for it. Names not chosen so never are.
    """
    page = draft.accounts.beside(user)
    if draft.protocol < 2 or len(page) < MAX_IN_A_PAGE:
        return True
    regions = sum(home in plan.served_by for plan in draft.config.regions.values())
    return sum(account.home == home for account in page) < MAX_IN_A_PAGE * regions


def _leave(draft: Draft, region: str, account: Account) -> None:
    if account.is_suspended:
        draft.order(region, Resume(account.user, account.home))
    regions = tuple(name for name in account.regions if name != region)
    moving_to = None if account.moving_to == region else account.moving_to
    if regions or moving_to:
        draft.accounts.put(replace(account, regions=regions, moving_to=moving_to))
    else:
        settlement.close_account(draft, account)
    draft.events.append(UserLocated(account.user, account.home, regions))


def drop_homes(draft: Draft, region: str, homes: Set[str]) -> None:
    """These operators have left the region, and so have their users."""
    if homes:
        for account in draft.accounts.finish():
            if account.home in homes and region in account.regions:
                _leave(draft, region, account)
