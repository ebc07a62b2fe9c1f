"""Registering, listing and deregistering a region's users."""

import asyncio
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.transactions import DeregisterUser, RegisterUser
from bcpfs_contracts.edge_chain import registration, scheduling
from bcpfs_contracts.edge_chain.scheduling import Averages
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_ledger.encoding import Count
from bcpfs_ledger.errors import InputError
from bcpfs_node.api.problems import not_found
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.relay.view import accounts_named
from bcpfs_node.schema.core import Done, Input, NewUser, NewUsers, User, Users

routes = Routes()


def _views(state: EdgeState, places: Sequence[int]) -> list[User]:
    averages = Averages(*(column[list(places)] for column in state.averages))
    means_bps = scheduling.mean_bps(averages).tolist()
    raw = averages.throughput.tolist()
    users = (state.registry.users[place] for place in places)
    return [
        User(user.id, user.name, user.home, user.key, mean_bps / 1000, e8)
        for user, mean_bps, e8 in zip(users, means_bps, raw, strict=True)
    ]


def _named(state: EdgeState, names: Sequence[str]) -> list[User]:
    ids = [state.registry.by_name[name].id for name in names if name in state.registry.by_name]
    return _views(state, state.registry.ids.searchsorted(ids).tolist())


async def _registration(call: ApiCall, user: NewUser) -> RegisterUser | None:
    """The call that registers `user`, or None if that has been done."""
    node, state = call.host, call.service.chain.state
    if (user.key is None) != (user.proof is None):
        raise InputError(f"{user.name} needs both key and proof, or neither")
    if known := state.registry.by_name.get(user.name):
        if known.home == node.name and user.key in (None, known.key):
            return None
        raise RefusedError("conflict", f"{user.name} is already registered, by {known.home}")
    # The global chain may lag, so this is a courtesy: accounts also go by their home.
    for account in await node.global_view.main.ask(accounts_named, user.name):
        if elsewhere := [name for name in account.regions if name != state.config.region]:
            cause = f"{user.name} is registered in {elsewhere[0]}: {account.home} can move it here"
            raise RefusedError("conflict", cause)
    network_id = node.genesis.network_id
    if user.key is None or user.proof is None:
        own_key = node.keyring.find(state.key_of(node.name))
        if own_key is None:
            raise UnavailableError(f"{node.name} does not serve {state.config.region} yet")
        issued = registration.issued_key(own_key, network_id, user.name)
        return registration.registration_of(network_id, user.name, node.name, issued)
    offered = RegisterUser(user.name, user.key, user.proof)
    if not registration.has_valid_proof(network_id, node.name, offered):
        raise InputError(f"the proof does not show that {user.name} holds its key")
    return offered


@routes.add("POST", "/v1/regions/{region}/users", role="odu")
async def register(call: ApiCall, body: NewUsers) -> Users:
    """Register users, in order, with this operator as their home. Repeats change nothing."""
    names = [user.name for user in body.users]
    if len(set(names)) != len(names):
        raise InputError("a user is listed twice")
    calls = []
    for user in body.users:
        if wanted := await _registration(call, user):
            calls.append(wanted)
        # Each costs a signature: let slots through in between.
        await asyncio.sleep(0)
    chain = call.service.chain
    if calls:
        await chain.call(*calls)
    return Users(chain.height, _named(chain.state, names))


class UserQuery(Input, frozen=True):
    after: Count = 0
    limit: Annotated[int, Meta(ge=1, le=1000)] = 1000


@routes.add("GET", "/v1/regions/{region}/users", role="read")
async def list_users(call: ApiCall, query: UserQuery) -> Users:
    """List the users with an id above `after`, with their throughput."""
    chain = call.service.chain
    ids = chain.state.registry.ids
    first = int(ids.searchsorted(min(query.after, 2**32 - 1), "right"))
    users = _views(chain.state, range(first, min(first + query.limit, len(ids))))
    return Users(chain.height, users, users[-1].id if first + query.limit < len(ids) else None)


@routes.add("GET", "/v1/regions/{region}/users/{user}", role="read")
async def get_user(call: ApiCall) -> User:
    """One user, with its throughput."""
    if found := _named(call.service.chain.state, [call.path("user")]):
        return found[0]
    raise not_found(f"unknown user {call.path('user')!r}")


@routes.add("DELETE", "/v1/regions/{region}/users/{user}", role="odu")
async def deregister(call: ApiCall) -> Done:
    """Deregister one of this operator's own users."""
    user = await get_user(call)
    if user.home != call.host.name:
        raise RefusedError("forbidden", f"only its home, {user.home}, can deregister {user.name}")
    certified = await call.service.chain.call(DeregisterUser(user.name))
    return Done(certified.certificate.result.height)
