"""A whole demo: found a cluster, run the radio against it, and ask the nodes where they stand."""

import tempfile
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from pathlib import Path
from typing import Literal, cast

import msgspec
import numpy as np

from bcpfs.cluster import Blueprint, Cluster
from bcpfs.cluster.founding import deadline_ms
from bcpfs.cluster.settling import settle
from bcpfs.demo.endpoints import of_cluster
from bcpfs_contracts.common.genesis import GLOBAL, Rules
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.global_chain.calls import Terms
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client import ApiError, UnreachableError
from bcpfs_node.process import eventloop
from bcpfs_node.schema.settlement import Settlement
from bcpfs_radio.city.model import City
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.live.grants_file import check_destination, check_mode
from bcpfs_radio.live.results import RadioResult
from bcpfs_radio.scenario.settings import Scenario
from bcpfs_radio.world import World, build_world

_LEVEL_S = 10
_FIXED_RULES = (
    *("slot_ms", "profile", "rate_model", "cqi_table", "alpha_inverse", "deadline_ms"),
    *("is_instant", "is_steering", "is_by_operators"),
)

Play = Callable[[Emulator, Cluster], Awaitable[RadioResult]]


class ChainState(msgspec.Struct, frozen=True):
    name: str
    height: int
    state_hash: str


class NodeState(msgspec.Struct, frozen=True):
    name: str
    height: int | None  # this and the hash are of the first region; None if the node is down
    state_hash: str | None
    regions: list[ChainState]


class DemoResult(RadioResult, frozen=True, kw_only=True):
    nodes: list[NodeState]
    settlement: Settlement | None  # None if the nodes could not settle; a note says why

    def disagreement(self) -> str | None:
        """Names a chain on which two nodes have different states at one height."""
        hashes: dict[tuple[str, int], str] = {}
        for chain in (chain for node in self.nodes for chain in node.regions):
            if hashes.setdefault((chain.name, chain.height), chain.state_hash) != chain.state_hash:
                return f"nodes disagree on the state of {chain.name} at height {chain.height}"
        return None


def blueprint_of(world: World, workers: int = 0) -> Blueprint:
    """The cluster for a world."""
    scenario = world.scenario
    users = np.bincount(world.regions[0].home, minlength=len(world.operators))
    waits_ms = deadline_ms(scenario.slot_ms, lockstep=scenario.lockstep)
    if scenario.is_city:
        # Controllers close after unequal numbers of reports, and a leader waits for those gone.
        waits_ms = min(waits_ms, 2 * scenario.slot_ms)
    return Blueprint(
        operators=len(world.operators),
        regions=len(world.regions),
        workers=workers,
        users=users.tolist(),
        bandwidth_hz=scenario.bandwidth_hz,
        rules=Rules(
            slot_ms=scenario.slot_ms,
            deadline_ms=waits_ms,
            rate_model=scenario.model,
            profile=scenario.profile,
            cqi_table=cast(Literal[1, 2, 3], scenario.cqi_table),
            cqi_mapping=scenario.cqi_mapping if scenario.model == "cqi" else "capacity",
            alpha_inverse=scenario.alpha_inverse,
            mode=scenario.mode,
            fairness=scenario.fairness,
        ),
    )


def run_demo(
    scenario: Scenario, *, folder: str | Path | None = None, grants: str | Path | None = None
) -> DemoResult:
    """Run a scenario on a cluster of its own. `folder` keeps it, or holds one to resume."""
    world = build_world(scenario)
    if world.slots is None:
        raise InputError("the scenario has no end: give it a number of slots")
    return eventloop.run(demo(world, folder=folder, grants=grants))


async def demo(
    world: World,
    *,
    folder: str | Path | None = None,
    grants: str | Path | None = None,
    play: Play = lambda emulator, _: emulator.run(),
    links: Callable[[Cluster], AbstractAsyncContextManager[object]] | None = None,
    workers: int = 0,
) -> DemoResult:
    """`links` is entered before the nodes start, to put a network between them."""
    if grants:
        check_mode(world.scenario.mode)
    # A file in the cluster's folder has to wait for that folder to be made.
    if grants and not (folder and Path(grants).parent == Path(folder)):
        check_destination(grants, world.scenario.traces)
    async with AsyncExitStack() as stack:
        folder = folder or stack.enter_context(tempfile.TemporaryDirectory(prefix="bcpfs-"))
        cluster = _cluster(Path(folder), blueprint_of(world, workers))
        if links is not None:
            require_no_workers(cluster)
            await stack.enter_async_context(links(cluster))
        await stack.enter_async_context(cluster)
        if world.scenario.is_city:
            await _lend(cluster, world.regions[0].city)
        # Regions have machines of their own in the field. Here they take turns on one.
        emulator = Emulator(
            cluster.genesis,
            of_cluster(cluster),
            world,
            grants=grants,
            stagger_regions=True,
            early_proofs=links is not None,
        )
        return await _concluded(cluster, await play(emulator, cluster))


async def _lend(cluster: Cluster, city: City) -> None:
    for name, part in zip(cluster.names, city.lent_fraction.tolist(), strict=True):
        if part:
            async with cluster.client(name) as client:
                await client.accounting.set_terms(Terms(lend_ppm=round(part * WHOLE_PPM)))


def require_no_workers(cluster: Cluster) -> None:
    if any(cluster.node(name).config().workers.count for name in cluster.names):
        raise InputError("--link-ms delays only main processes' links, so it takes no workers")


def _cluster(folder: Path, blueprint: Blueprint) -> Cluster:
    if not (folder / "genesis.json").is_file():
        return Cluster.create(folder, blueprint)
    cluster = Cluster(folder)
    genesis = cluster.genesis
    spectrum = [[holding.bandwidth_hz for holding in each.holdings] for each in genesis.regions]
    wanted = [[blueprint.bandwidth_hz] * blueprint.operators] * blueprint.regions
    settings = [
        ("operators", len(cluster.names), blueprint.operators),
        ("regions", len(genesis.regions), blueprint.regions),
        ("bandwidth_hz", spectrum, wanted),
        *(
            (key, getattr(genesis.rules, key), getattr(blueprint.rules, key))
            for key in _FIXED_RULES
        ),
    ]
    if blueprint.workers:
        count = cluster.node(cluster.names[0]).config().workers.count
        settings.append(("workers", count, blueprint.workers))
    for key, has, needs in settings:
        if has != needs:
            raise InputError(
                f"{folder} holds a cluster with {key} {has}, not {needs}: "
                "give the flags that it was made with, or another folder"
            )
    return cluster


async def _concluded(cluster: Cluster, result: RadioResult) -> DemoResult:
    # Users kill nodes to see what happens, and may have started them again by hand.
    for name in [name for name, child in cluster.children.items() if not child.is_running]:
        cluster.kill(name)
    fields, settlement = msgspec.structs.asdict(result), None
    try:
        settlement = await _settled(cluster)
    except (ApiError, UnreachableError, InputError, VerificationError) as error:
        fields["notes"] = [*result.notes, f"the run was not settled: {error}"]
    return DemoResult(**fields, nodes=await _nodes(cluster), settlement=settlement)


async def _settled(cluster: Cluster) -> Settlement:
    up = [status for status in (await cluster.statuses()).values() if status]
    # Asking without a quorum would only keep the user waiting for a timeout.
    if up and len(up) < (quorum := up[0].chain(GLOBAL).quorum):
        raise VerificationError(f"it takes {quorum} nodes, and {len(up)} answered")
    return await settle(cluster)


async def _nodes(cluster: Cluster) -> list[NodeState]:
    statuses = await cluster.statuses()
    with suppress(VerificationError, InputError):
        up = [name for name, status in statuses.items() if status]
        statuses |= await cluster.wait_level(up, _LEVEL_S)
    nodes = []
    for name, status in statuses.items():
        edges = [chain for chain in (status.chains if status else ()) if chain.name != GLOBAL]
        regions = [ChainState(chain.name, chain.height, chain.state_hash) for chain in edges]
        if regions:
            nodes.append(NodeState(name, regions[0].height, regions[0].state_hash, regions))
        else:
            nodes.append(NodeState(name, None, None, []))
    return nodes
