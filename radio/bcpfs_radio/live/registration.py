"""Fitting a scenario to a running network: its rules, its spectrum, and its registered users."""

import asyncio
import dataclasses
import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np

from bcpfs_contracts.common.genesis import GLOBAL, Genesis, Region
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client import ApiError, Client, UnreachableError
from bcpfs_node.schema import core as schema
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.scenario.city import GRIDS
from bcpfs_radio.scenario.file import override
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import RegionModel, World, build_world

_POLL_S = 0.5

Check = Callable[[Sequence[schema.Region]], None]
"""It may refuse the regions that would be played, before any user is registered."""


@dataclass(frozen=True)
class RegisteredRegion:
    """One region of the world, under the names and ids that its chain uses."""

    region: RegionModel
    operators: list[str]
    bandwidth_hz: Ints  # [operators]
    user_ids: Ints  # [users]
    registered_ids: Ints  # of every user on the chain, ascending

    @property
    def homes(self) -> list[str]:
        """Each user's operator."""
        return [self.operators[index] for index in self.region.home.tolist()]


async def register_world(
    clients: Mapping[str, Client], wanted: Scenario | World, wait_s: float, check: Check
) -> tuple[World, list[RegisteredRegion]]:
    """The world of the operators in `clients`. Users that a chain lacks are registered.

    The network decides the rules and the numbers of operators and regions. The n-th user of an
    operator in the scenario is the n-th that it has registered; any others are left alone. A city
    has the region's other operators too.

    For `wait_s` it waits for leaders, and for the nodes that have users to register. After that,
    one node that answers is enough: the radio then starts on local PF.
    """
    ends_s = monotonic() + wait_s
    while True:
        is_last_try = monotonic() >= ends_s
        try:
            regions, are_led = await _regions(clients)
            if are_led or is_last_try:
                return await _fit(clients, regions, wanted, check)
        except (ApiError, UnreachableError) as error:
            if isinstance(error, ApiError) and error.status < 500:
                raise
            if is_last_try:
                raise VerificationError(f"gave up after {wait_s:g} s: {error}") from None
        await asyncio.sleep(_POLL_S)


async def _regions(clients: Mapping[str, Client]) -> tuple[list[str], bool]:
    """The founding regions and those added since, and whether all that are up have a leader."""
    answers = await asyncio.gather(*map(_status, clients.values()))
    if all(isinstance(answer, Exception) for answer in answers):
        raise UnreachableError(f"no node answered: {answers[0]}")
    statuses = [answer for answer in answers if isinstance(answer, schema.Status)]
    chains = [chain for status in statuses for chain in status.chains if chain.name != GLOBAL]
    hosted, led = {chain.name for chain in chains}, {chain.name for chain in chains if chain.leader}
    hosted.update(region for status in statuses for region in status.unavailable)
    founding = [region.name for region in next(iter(clients.values())).genesis.regions]
    return [*founding, *sorted(hosted.difference(founding))], hosted == led


async def _status(client: Client) -> schema.Status | Exception:
    try:
        status = await client.status()
    except (ApiError, UnreachableError) as error:
        return error
    if status.network_id != client.genesis.network_id.hex():
        raise InputError(f"the node given for {client.operator} runs another genesis file")
    if status.name != client.operator:
        raise InputError(f"the node given for {client.operator} is {status.name}'s")
    return status


async def _fit(
    clients: Mapping[str, Client], regions: Sequence[str], wanted: Scenario | World, check: Check
) -> tuple[World, list[RegisteredRegion]]:
    reader = next(iter(clients.values()))
    views = [view for name in regions if (view := await _view(reader, name))]
    offers = {v.name: [offer for offer in v.offers if offer.operator in clients] for v in views}
    views = [view for view in views if offers[view.name]]
    if not views:
        raise InputError(f"no region has spectrum of {', '.join(clients)}")
    check(views)
    if any(view.mode == "steering" for view in views):
        offers = {view.name: view.offers for view in views}
    users = {view.name: await reader.users(view.name) for view in views}
    taken = {user.name for registered in users.values() for user in registered}

    worlds = {len(wanted.operators): wanted} if isinstance(wanted, World) else {}
    scenario = wanted.scenario if isinstance(wanted, World) else wanted
    scenario = _under_rules(scenario, views, reader.genesis)
    if not (scenario.users or scenario.traces or scenario.mean_snr or scenario.is_city):
        teams = [[offer.operator for offer in offers[view.name]] for view in views]
        homes = Counter(user.home for user in users[views[0].name] if user.home in clients)
        founded = reader.genesis.region(views[0].name)
        scenario = override(scenario, {"users": _usual_users(homes, founded, teams)})
    fitted = []
    for index, view in enumerate(views):
        operators = [offer.operator for offer in offers[view.name]]
        if len(operators) not in worlds or (scenario.is_city and index):
            worlds[len(operators)] = _world(scenario, offers[view.name], index)
        region = worlds[len(operators)].regions[0 if scenario.is_city else index]
        played = []
        for place, operator in enumerate(operators):
            names = list(itertools.compress(region.users, region.home == place))
            if client := clients.get(operator):
                played += await _register(client, view.name, names, users[view.name], taken)
            else:
                played += _stand_ins(operator, view.name, len(names), users[view.name])
        one = RegisteredRegion(
            dataclasses.replace(region, name=view.name, users=[user.name for user in played]),
            operators,
            np.array([offer.bandwidth_hz for offer in offers[view.name]]),
            np.array([user.id for user in played]),
            np.unique([user.id for user in (*users[view.name], *played)]),
        )
        fitted.append(one)
    return dataclasses.replace(worlds[max(worlds)], regions=[s.region for s in fitted]), fitted


def _world(scenario: Scenario, offers: Sequence[schema.Offer], region: int) -> World:
    scenario = override(scenario, {"operators": len(offers)})
    if not scenario.is_city:
        return build_world(scenario)
    if scenario.sites in (None, *GRIDS) and not scenario.city.bandwidth_mhz:
        held_mhz = [offer.bandwidth_hz / 1e6 for offer in offers]
        scenario = override(scenario, {"city.bandwidth_mhz": held_mhz})
    world = build_world(scenario, replication=region)
    if (count := len(world.operators)) != len(offers):
        raise InputError(f"the city has {count} operators, and the network {len(offers)}")
    return world


async def _view(reader: Client, region: str) -> schema.Region | None:
    try:
        return await reader.region(region)
    except ApiError as error:
        if error.code != "not-hosted":
            raise
        return None


def _under_rules(scenario: Scenario, views: Sequence[schema.Region], genesis: Genesis) -> Scenario:
    rules = views[0]
    if rules.mode == "steering":
        return override(scenario, {"mode": rules.mode, "slot_ms": rules.slot_ms})
    if scenario.is_city:
        raise InputError(f"a city needs a network in steering, and this one's mode is {rules.mode}")
    changes = {
        "regions": len(views),
        "slot_ms": rules.slot_ms,
        "profile": rules.profile,
        "rate_model": None if rules.profile == "solidity" else rules.rate_model,
        "alpha_inverse": rules.alpha_inverse,
        "mode": rules.mode,
        "fairness": rules.fairness,
        "cqi_table": rules.cqi_table,
        "cqi_mapping": genesis.rules.mapping,
    }
    return override(scenario, changes)


def _usual_users(
    homes: Counter[str], founded: Region | None, teams: Sequence[Sequence[str]]
) -> int | list[int] | None:
    """As many as the operator with the fewest has, unless they were founded unequal."""
    first = Counter(user.home for user in founded.users) if founded else Counter()
    counts = [first[name] for name in teams[0]]
    if min(counts) and len(set(counts)) > 1 and all(team == teams[0] for team in teams):
        return counts
    return min(homes.values(), default=None)


async def _register(
    client: Client,
    region: str,
    names: Sequence[str],
    registered: Sequence[schema.User],
    taken: set[str],
) -> list[schema.User]:
    own = [user for user in registered if user.home == client.operator][: len(names)]
    spare = (name for n in itertools.count(len(taken) + 1) if (name := f"ue-{n}") not in taken)
    new = []
    for name in names[len(own) :]:
        new.append(next(spare) if name in taken else name)
        taken.add(new[-1])
    return own + await client.register(region, new)


def _stand_ins(
    operator: str, region: str, count: int, registered: Sequence[schema.User]
) -> list[schema.User]:
    """Handsets of an operator that we can't register for. They share the ids that it has, or 0."""
    ids = itertools.cycle([user.id for user in registered if user.home == operator] or [0])
    return [
        schema.User(next(ids), f"{region}.{operator}.{n + 1}", operator, b"", 0, 0)
        for n in range(count)
    ]
