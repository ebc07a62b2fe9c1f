"""A whole comparison: the pooled column on a cluster of its own, and those that need no chain."""

import asyncio
import contextlib
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import numpy as np

from bcpfs.cluster import Blueprint, Cluster
from bcpfs.cluster.founding import KEYS_ARE_KEPT
from bcpfs.cluster.settling import settle
from bcpfs.lab.policy import PolicyFile
from bcpfs.lab.workers import Progress
from bcpfs.ns3 import steering
from bcpfs.ns3.chained import chain_rule
from bcpfs.ns3.compiler import compiled_program
from bcpfs.ns3.results import ALONE, POLICY, POOLED, STOCK, Ns3Result, RuleResult, overload_notes
from bcpfs.ns3.rules import Rule, StockPf, local_rule, run_rule
from bcpfs.ns3.settings import BANDWIDTH_HZ, Ns3Scenario
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client import ApiError, UnreachableError
from bcpfs_node.files import contents
from bcpfs_node.process import eventloop
from bcpfs_node.schema.settlement import Account, Settlement
from bcpfs_radio.city.results import figures_of, headline
from bcpfs_radio.model.results import pooling_gain

_WATCH_S = 0.2
_TURNED_AWAY = "Some files found no idle user, and count as given up: raise users."


def run_ns3(
    scenario: Ns3Scenario, *, folder: str | Path | None = None, policy: str | Path | None = None
) -> Ns3Result:
    """Run every column. `folder`, new or empty, keeps the cluster; `policy` adds a column."""

    async def run() -> Ns3Result:
        loaded = PolicyFile(policy) if policy else None
        return await compare(await compiled_program(), scenario, folder, loaded)

    return eventloop.run(run())


async def compare(
    program: Path,
    scenario: Ns3Scenario,
    folder: str | Path | None,
    policy: PolicyFile | None,
    progress: Progress = lambda _: None,
) -> Ns3Result:
    if folder:
        _require_empty(Path(folder))
    if scenario.is_city:
        if policy:
            raise InputError("steering leaves each cell its own scheduler, so it takes no policy")
        return await _compare_in_city(program, scenario, folder, progress)
    columns: dict[str, RuleResult] = {}
    # ns-3's work grows with the links, and a pooled user has one to every cell.
    work, done = 2 + scenario.operators * (2 if policy else 1), 0

    async def add(name: str, rule: Rule) -> None:
        nonlocal done
        size = scenario.operators if rule.is_pooled else 1
        columns[name] = await run_rule(
            program, rule, lambda part: progress((done + part * size) / work)
        )
        done += size

    # The policy goes first: it is the likeliest to fail, and should leave no cluster behind.
    if policy:
        await add(POLICY, local_rule(scenario, policy))
    async with _cluster(scenario, folder) as cluster:
        async with chain_rule(scenario, cluster) as rule:
            await add(POOLED, rule)
        books = await _books(cluster)
    await add(STOCK, StockPf(scenario))
    await add(ALONE, local_rule(scenario))
    notes = overload_notes(scenario, columns[POOLED])
    return _result(scenario, cluster, columns, books, rule.pooled_slots, notes=notes)


async def _compare_in_city(
    program: Path, scenario: Ns3Scenario, folder: str | Path | None, progress: Progress
) -> Ns3Result:
    city = steering.city_of(scenario)
    async with _cluster(scenario, folder) as cluster:
        async with steering.on_chain(scenario, city, cluster) as scheme:
            pooled = await steering.play(program, scenario, scheme, lambda part: progress(part / 2))
        books = await _books(cluster)
    home = steering.alone(city)
    stock = await steering.play(program, scenario, home, lambda part: progress((1 + part) / 2))
    steered, isolated = (figures_of(one, home, scheme.operators) for one in (scheme, home))
    is_short = scheme.experience.turned_away or home.experience.turned_away
    return _result(
        scenario,
        cluster,
        {STOCK: stock, ALONE: stock, POOLED: pooled},
        books,
        scheme.pooled_slots,
        notes=[_TURNED_AWAY] if is_short else [],
        city=steered,
        isolated_city=isolated,
        **headline(steered, isolated),
    )


def _result(
    scenario: Ns3Scenario,
    cluster: Cluster,
    columns: dict[str, RuleResult],
    books: tuple[Settlement, dict[str, Account]],
    pooled_slots: int,
    **more: Any,
) -> Ns3Result:
    settlement, accounts = books
    users, length_ms = cluster.genesis.regions[0].users, scenario.slots * scenario.slot_ms
    pooled, isolated = columns[POOLED].throughput_kbps, columns[STOCK].throughput_kbps
    return Ns3Result(
        slots=scenario.slots,
        users=[user.name for user in users],
        throughput_kbps=pooled,
        isolated_throughput_kbps=isolated,
        pooling_gain=pooling_gain(np.array(pooled), np.array(isolated)),
        homes=[user.home for user in users],
        scenario=scenario,
        schedulers={key: columns[key] for key in (STOCK, ALONE, POOLED, POLICY) if key in columns},
        pooled_fraction=pooled_slots / (scenario.slots * scenario.operators),
        billed_kbps=[accounts[user.name].delivered_bits / length_ms for user in users],
        settlement=settlement,
        **more,
    )


def _require_empty(folder: Path) -> None:
    """Founding would refuse it too, but only after a policy's whole run."""
    if folder.is_file() or contents(folder):
        raise InputError(f"{folder} is not an empty folder; {KEYS_ARE_KEPT}")


@contextlib.asynccontextmanager
async def _cluster(scenario: Ns3Scenario, folder: str | Path | None) -> AsyncIterator[Cluster]:
    blueprint = Blueprint(
        operators=scenario.operators,
        users=scenario.user_counts,
        bandwidth_hz=BANDWIDTH_HZ,
        rules=scenario.rules,
    )
    with contextlib.ExitStack() as stack:
        folder = folder or stack.enter_context(tempfile.TemporaryDirectory(prefix="bcpfs-"))
        async with Cluster.create(folder, blueprint) as cluster, _watched(cluster):
            yield cluster


@contextlib.asynccontextmanager
async def _watched(cluster: Cluster) -> AsyncIterator[None]:
    """End the run if a node stops or fails us: the figures would not be those asked for."""

    def stopped() -> VerificationError | None:
        names = [name for name, child in cluster.children.items() if not child.is_running]
        return VerificationError(f"the node of {names[0]} stopped in mid-run") if names else None

    async def watch(limit: asyncio.Timeout) -> None:
        while not stopped():  # noqa: ASYNC110 - a child's end has no event
            await asyncio.sleep(_WATCH_S)
        limit.reschedule(0)

    try:
        async with asyncio.timeout(None) as limit:
            watcher = asyncio.create_task(watch(limit))
            try:
                yield
            finally:
                watcher.cancel()
    except (TimeoutError, ApiError, UnreachableError) as error:
        raise stopped() or VerificationError(f"the cluster failed in mid-run: {error}") from None


async def _books(cluster: Cluster) -> tuple[Settlement, dict[str, Account]]:
    settlement = await settle(cluster)
    accounts: dict[str, Account] = {}
    for name in cluster.names:
        async with cluster.client(name) as client:
            accounts |= {one.user: one for one in await client.accounting.accounts(home=name)}
    return settlement, accounts
