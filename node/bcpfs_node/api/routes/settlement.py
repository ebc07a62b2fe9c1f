"""Balances, accounts, prices and terms."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

from msgspec import Meta

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.global_chain import calls
from bcpfs_contracts.global_chain.accounts import PAGES
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.encoding import Name
from bcpfs_node.api.problems import not_found
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.chains.chain import CALL_TIMEOUT_S, Chain
from bcpfs_node.host import Host
from bcpfs_node.links.procedures import procedure
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.schema import settlement as schema
from bcpfs_node.schema.core import Done, Input
from bcpfs_node.schema.terms import NewPayment, TermsInForce

routes = Routes()

_ACCOUNTS_PER_ANSWER = 500
_PATIENCE_S = 4.0


async def _until(chain: Chain[GlobalState], holds: Callable[[GlobalState], object]) -> None:
    """Hold a request until it has taken effect, or a few seconds have passed without that."""
    with suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE_S):
            while not holds(chain.state) and not chain.is_stopped:
                await chain.wait_for(chain.height + 1)


@routes.add("GET", "/v1/settlement", role="read")
async def settlement(call: ApiCall) -> schema.Settlement:
    """What is anchored, each operator's books, and who owes whom."""
    chain = call.node.global_chain
    return schema.Settlement.of(chain.height, chain.state)


@procedure
async def _settle(host: Host, region: str) -> None:
    await host.relays[region].settle()


@routes.add("POST", "/v1/regions/{region}/settle", role="odu", in_main=True)
async def settle(call: ApiCall) -> schema.Settlement:
    """Close the region's open epoch now, and answer once it is settled."""
    regions, region = call.node.regions, call.path("region")
    if region not in regions.names:
        raise call.unknown_region()
    try:
        async with asyncio.timeout(CALL_TIMEOUT_S):
            await regions.runner_of(region).ask(_settle, region)
    except TimeoutError:
        cause = f"nothing was settled in {CALL_TIMEOUT_S:g} s: is a quorum up on both chains?"
        raise UnavailableError(cause) from None
    return await settlement(call)


class AccountQuery(Input, frozen=True):
    user: Name | None = None
    home: Name | None = None
    after: Annotated[int, Meta(ge=0, le=PAGES)] = 0


@routes.add("GET", "/v1/accounts", role="read")
async def accounts(call: ApiCall, query: AccountQuery) -> schema.Accounts:
    """The users of every region, with their balances, in no particular order."""
    chain = call.node.global_chain
    held, page = chain.state.accounts, query.after
    if query.user is not None:
        found, page = held.named(query.user), PAGES
    else:
        found = []
        while page < PAGES and len(found) < _ACCOUNTS_PER_ANSWER:
            found += held.page(page)
            page += 1
    views = [schema.Account.of(one) for one in found if query.home in (None, one.home)]
    return schema.Accounts(chain.height, views, page if page < PAGES else None)


@procedure
async def _is_home_of(host: Host, user: str) -> bool:
    found = (one.chain.state.registry.by_name.get(user) for one in host.services.values())
    return any(one is not None and one.home == host.name for one in found)


async def _own(call: ApiCall) -> schema.Account:
    """The path's `{user}`, which must be this operator's."""
    node, user = call.node, call.path("user")
    is_known = node.global_chain.state.accounts.find(user, node.name) is not None
    if not is_known and any((await node.regions.survey(_is_home_of, user)).values()):
        # It may have been registered so recently that the global chain has yet to hear.
        await _until(node.global_chain, lambda state: state.accounts.find(user, node.name))
    held = node.global_chain.state.accounts
    if account := held.find(user, node.name):
        return schema.Account.of(account)
    if others := held.named(user):
        raise RefusedError("forbidden", f"only its home, {others[0].home}, can do that for {user}")
    raise not_found(f"unknown user {user!r}")


@routes.add("POST", "/v1/accounts/{user}/top-ups", role="admin")
async def top_up(call: ApiCall, body: schema.NewTopUp) -> schema.Account:
    """Add to the balance of one of this operator's own users."""
    account = await _own(call)
    await call.node.global_chain.call(calls.TopUp(account.user, body.amount, body.reference))
    return await _own(call)


@routes.add("PUT", "/v1/accounts/{user}/credit-limit", role="admin")
async def set_credit_limit(call: ApiCall, body: schema.NewCreditLimit) -> schema.Account:
    """Set how far below zero one of this operator's own users may go and still be scheduled."""
    account = await _own(call)
    await call.node.global_chain.call(calls.SetCreditLimit(account.user, body.credit_limit))
    return await _own(call)


@routes.add("PUT", "/v1/accounts/{user}/region", role="odu")
async def move(call: ApiCall, body: schema.NewRegion) -> schema.Account:
    """Move one of this operator's own users to another region, with its balance.

    If the move takes over a few seconds, the answer shows it still under way.
    """
    chain, user, home = call.node.global_chain, (await _own(call)).user, call.node.name
    await chain.call(calls.MoveUser(user, body.region))

    def has_ended(state: GlobalState) -> bool:
        account = state.accounts.find(user, home)
        return account is None or (account.moving_to is None and len(account.regions) == 1)

    await _until(chain, has_ended)
    account = await _own(call)
    if body.region not in (account.moving_to, *account.regions):
        raise RefusedError("conflict", f"{body.region} is full, or has another user named {user}")
    return account


@routes.add("PUT", "/v1/price", role="admin")
async def set_price(call: ApiCall, body: schema.NewPrice) -> Done:
    """Set this operator's price. Each region applies it from a height of its own, soon after."""
    certified = await call.node.global_chain.call(calls.SetPrice(body.price))
    return Done(certified.certificate.result.height)


@routes.add("GET", "/v1/terms", role="read")
async def terms(call: ApiCall) -> TermsInForce:
    """Each operator's terms, what each pair owes, and the pairs that the terms have closed."""
    chain = call.node.global_chain
    return TermsInForce.of(chain.height, chain.state)


@routes.add("PUT", "/v1/terms", role="admin")
async def set_terms(call: ApiCall, body: calls.Terms) -> TermsInForce:
    """Replace this operator's terms. One that is left out goes back to its default."""
    await call.node.global_chain.call(calls.SetTerms(body))
    return await terms(call)


@routes.add("POST", "/v1/payments", role="admin")
async def record_payment(call: ApiCall, body: NewPayment) -> schema.Settlement:
    """Record that a debtor has paid this operator, outside the chain."""
    await call.node.global_chain.call(calls.RecordPayment(body.debtor, body.amount, body.reference))
    return await settlement(call)
