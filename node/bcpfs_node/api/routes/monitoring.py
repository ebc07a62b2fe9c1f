"""What Prometheus and an orchestrator ask."""

import asyncio
import importlib
from functools import cache
from types import ModuleType
from weakref import WeakKeyDictionary

from aiohttp import web

from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_ledger.encoding import Name
from bcpfs_node.api.cache import ResponseCache
from bcpfs_node.api.problems import HttpError
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.host import Host
from bcpfs_node.links.procedures import procedure
from bcpfs_node.monitoring import readiness
from bcpfs_node.monitoring.metrics import Family
from bcpfs_node.operator import Node
from bcpfs_node.schema.core import Health, Input

routes = Routes()

_BLOCKS_PER_SCRAPE = 25
_scrapes: WeakKeyDictionary[Node, ResponseCache] = WeakKeyDictionary()


class ReadyQuery(Input, frozen=True):
    chain: Name | None = None
    """Judge this chain alone."""


@routes.add("GET", "/readyz", role="public")
async def ready(call: ApiCall, query: ReadyQuery) -> Health:
    """Answers 200 if the node can get grants in all its regions, and else 503 with the cause."""
    node = call.node
    if query.chain not in (None, GLOBAL, *node.served):
        raise HttpError(404, "not-hosted", f"this node hosts no chain {query.chain!r}")
    chains = await readiness.hindrances(node, query.chain)
    causes = [f"{name}: {why}" for name, why in chains.items() if why]
    if node.certificate and (flaw := node.certificate.flaw):
        causes.append(flaw)
    if causes or not chains:
        raise HttpError(503, "not-ready", "; ".join(causes) or "the node is stopping")
    return Health("ok")


@cache
def _metrics() -> ModuleType:
    return importlib.import_module("bcpfs_node.monitoring.metrics")


async def _load_metrics() -> None:
    if not _metrics.cache_info().currsize:
        # The library takes longer than a slot to import, and most nodes are never scraped.
        await asyncio.to_thread(_metrics)


@procedure
async def _collect(host: Host) -> list[Family]:
    await _load_metrics()
    for service in list(host.services.values()):
        await service.pooling.refresh(_BLOCKS_PER_SCRAPE)
    return list(_metrics().collect(host))


@routes.add("GET", "/metrics", role="public", media_type="text/plain")
async def metrics(call: ApiCall) -> web.Response:
    """Prometheus metrics. None is of a single user."""
    await _load_metrics()

    async def make() -> bytes:
        return bytes(_metrics().scrape(call.node, await call.node.regions.survey(_collect)))

    body = await _scrapes.setdefault(call.node, ResponseCache()).get(None, make)
    headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    return web.Response(body=body, headers=headers)
