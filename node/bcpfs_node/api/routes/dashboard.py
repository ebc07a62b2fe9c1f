"""The dashboard's files, the view that it polls, and an emulator's measurements for it."""

from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import PurePath
from time import monotonic
from weakref import WeakKeyDictionary

import msgspec
from aiohttp import web

from bcpfs_contracts.common.events import Crowds
from bcpfs_ledger.encoding import Name
from bcpfs_ledger.evidence import kind_of
from bcpfs_node.api.cache import ResponseCache
from bcpfs_node.api.problems import HttpError, not_found
from bcpfs_node.api.routes.chains import status
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.chains import history
from bcpfs_node.dashboard.view import DashboardView, EvidenceRow, RegionView
from bcpfs_node.dashboard.watch import proposal_rows, region_view, with_balances
from bcpfs_node.host import Host
from bcpfs_node.links.procedures import procedure
from bcpfs_node.operator import Node
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.schema.core import Done, Input
from bcpfs_node.schema.measurements import Measurements
from bcpfs_node.schema.settlement import Settlement
from bcpfs_node.schema.terms import TermsInForce

routes = Routes()

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


_views: WeakKeyDictionary[Node, ResponseCache] = WeakKeyDictionary()


@cache
def _static_files() -> dict[str, bytes]:
    found = (files("bcpfs_node.dashboard") / "static").iterdir()
    return {
        one.name: one.read_bytes() for one in found if PurePath(one.name).suffix in _MEDIA_TYPES
    }


def _file(name: str) -> web.Response:
    body = _static_files().get(name)
    if body is None:
        raise not_found(f"the dashboard has no file {name!r}")
    media_type = _MEDIA_TYPES[PurePath(name).suffix]
    return web.Response(body=body, content_type=media_type, charset="utf-8", headers=_HEADERS)


@routes.add("GET", "/", role="public", media_type="text/html")
async def page(call: ApiCall) -> web.Response:
    """The dashboard. Open it as `/#token=TOKEN`."""
    return _file("index.html")


@routes.add("GET", "/static/{file}", role="public", media_type="*/*")
async def static(call: ApiCall) -> web.Response:
    """The dashboard's scripts, styles and icon."""
    return _file(call.path("file"))


@procedure
async def _region(host: Host, region: str) -> RegionView:
    service = host.services[region]
    is_steering = service.chain.state.config.rules.is_steering
    crowds = await history.newest(service.chain, Crowds) if is_steering else None
    await service.pooling.refresh()
    return region_view(service, crowds)


@procedure
async def _findings(host: Host) -> list[EvidenceRow]:
    return [
        EvidenceRow(evidence.offender, kind_of(evidence), chain.name)
        for chain in host.chains.values()
        for evidence in chain.evidence
        if evidence.offender not in host.global_view.status.barred
    ]


class ViewQuery(Input, frozen=True):
    region: Name | None = None
    """The node's first by default."""


@routes.add("GET", "/view", role="read", media_type="application/json")
async def view(call: ApiCall, query: ViewQuery) -> web.Response:
    """What the dashboard shows. Unlike those under /v1, its shape may change in any release."""
    node = call.node
    region = query.region or next(iter(node.served), None)
    if region is not None and region not in node.served:
        raise HttpError(404, "not-hosted", f"this node serves no region {region!r}")

    async def make() -> bytes:
        shown = None
        # A region that is not running shows in the status.
        with suppress(UnavailableError):
            shown = await node.regions.runner_of(region).ask(_region, region) if region else None
        findings = [row for rows in (await node.regions.survey(_findings)).values() for row in rows]
        height, state = node.global_chain.height, node.global_chain.state
        shown = with_balances(shown, state.accounts) if shown else None
        agreed = (
            Settlement.of(height, state),
            TermsInForce.of(height, state),
            proposal_rows(state),
        )
        return msgspec.json.encode(DashboardView(await status(call), *agreed, findings, shown))

    body = await _views.setdefault(node, ResponseCache()).get(region, make)
    headers = {"Cache-Control": "no-store"}
    return web.Response(body=body, content_type="application/json", headers=headers)


@routes.add("POST", "/v1/regions/{region}/measurements", role="odu")
async def measure(call: ApiCall, body: Measurements) -> Done:
    """Show an emulator's measurements on this node's dashboard. Only the latest is kept."""
    call.service.pooling.measured = (body, monotonic())
    return Done(call.service.chain.height)
