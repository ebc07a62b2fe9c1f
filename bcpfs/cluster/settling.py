"""Settling everything that a running cluster has served so far."""

import asyncio
from contextlib import suppress

from bcpfs.cluster.local import Cluster
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client import Client
from bcpfs_node.schema.core import Status
from bcpfs_node.schema.settlement import Settlement

_LEVEL_S = 5


async def settle(cluster: Cluster) -> Settlement:
    """Close and anchor each region's open epoch, through whichever nodes are up.

    Raises `ApiError` if a chain has no quorum.
    """
    found = await cluster.answers()
    statuses = {name: one for name, one in found.items() if isinstance(one, Status)}
    if not statuses:
        causes = (one for one in found.values() if isinstance(one, str))
        raise InputError(next(causes, f"no node of {cluster.folder} is running"))
    hosts: dict[str, str] = {}
    for name, status in statuses.items():
        for chain in status.chains:
            is_better = chain.name not in hosts or chain.leader == name
            if chain.name != GLOBAL and name in chain.validators and is_better:
                hosts[chain.name] = name
    # A region that no node is running is asked for all the same, so that the refusal names it.
    hosts = {one: name for name, status in statuses.items() for one in status.unavailable} | hosts

    async def ask(name: str, region: str | None) -> Settlement:
        async with cluster.client(name) as client:
            accounting = client.accounting
            return await (accounting.settle(region) if region else accounting.settlement())

    asked = [ask(name, region) for region, name in hosts.items()] or [ask(min(statuses), None)]
    answers = await asyncio.gather(*asked)
    with suppress(VerificationError):  # Under load the nodes may never be level.
        await cluster.wait_level(statuses, _LEVEL_S)
    return max(answers, key=lambda answer: answer.height)


async def settle_own(client: Client) -> Settlement:
    """The same for the regions of one node."""
    status = await client.status()
    regions = [one.name for one in status.chains if status.name in one.validators]
    for region in {*regions, *status.unavailable} - {GLOBAL}:
        await client.accounting.settle(region)
    return await client.accounting.settlement()
