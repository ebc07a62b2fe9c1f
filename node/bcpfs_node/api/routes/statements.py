"""Invoices, statements, and the proof of any of their lines."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial

from aiohttp import web

from bcpfs_contracts.global_chain.events import EpochAnchored
from bcpfs_contracts.global_chain.invoices import Invoice, invoice_at
from bcpfs_contracts.proofs import LineProof
from bcpfs_ledger.certificates import Transition
from bcpfs_ledger.errors import InputError
from bcpfs_node.api import streaming
from bcpfs_node.api.problems import HttpError, not_found
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.chains import history
from bcpfs_node.host import Host
from bcpfs_node.links.procedures import Runner, procedure
from bcpfs_node.operator import Node
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.schema.core import Input
from bcpfs_node.schema.statements import (
    CSV_HEADER,
    Availability,
    InvoiceQuery,
    Line,
    Selection,
    Statement,
    csv_rows,
)
from bcpfs_node.statements.coverage import MissingError, require_covered
from bcpfs_node.statements.lines import lines_in
from bcpfs_node.statements.proving import ChainSource, NoLineError, prove_line
from bcpfs_node.storage.store import Receipt

routes = Routes()

_LINES_PER_PAGE = 1000
_BLOCKS_PER_PAGE = 250


@procedure
async def _holding(host: Host, epoch: EpochAnchored) -> Availability:
    edge = host.chains.get(epoch.region)
    if edge is None or edge.height < epoch.last_height:
        return "not-hosted"
    # The epoch's first delivery is of a grant in the block before it.
    heights = (max(epoch.first_height - 1, 1), epoch.last_height)
    return "held" if all(edge.store.outcome(height) for height in heights) else "pruned"


async def _lines(node: Node, receipt: Receipt, wanted: Selection) -> list[Line]:
    held: dict[tuple[str, int], Availability] = {}
    for _, epoch in history.events_in(receipt, EpochAnchored):
        # The bills are all here: a worker that is down must not keep them back.
        with suppress(UnavailableError):
            runner = node.regions.runner_of(epoch.region)
            held[epoch.region, epoch.epoch] = await runner.ask(_holding, epoch)

    def holding(epoch: EpochAnchored) -> Availability:
        return held.get((epoch.region, epoch.epoch), "not-hosted")

    return list(lines_in(receipt, wanted, node.genesis.rules.slot_ms, holding))


async def _first_height(node: Node, wanted: Selection) -> int:
    """Where to start, once it is clear that no line is in a block that this node lacks."""
    chain = node.global_chain

    async def receipt(height: int) -> Receipt | None:
        await history.give_way(chain)
        return chain.store.outcome(height)

    missing = history.missing(chain)
    try:
        await require_covered(wanted, missing, chain.state, receipt)
    except MissingError as error:
        cause = (
            f"this node no longer holds block {error.gap.start} of global, nor any until "
            f"{error.gap.stop}: {error.advice}, ask another node, or read an archive with --archive"
        )
        raise HttpError(410, "pruned", cause) from None
    return max(wanted.from_height or 1, missing[0].stop)


async def _blocks(
    node: Node, wanted: Selection, first: int
) -> AsyncIterator[tuple[int, list[Line]]]:
    """Each global block's height and lines, up to where the chain stood at the start."""
    chain = node.global_chain
    async for height in node.statements.heights(wanted, first, chain.height):
        if (receipt := chain.store.outcome(height)) is None:
            raise streaming.pruned(chain, height)
        yield height, await _lines(node, receipt, wanted)
        await history.give_way(chain)


def _check(node: Node, wanted: Selection) -> None:
    """A misspelt name would otherwise give an empty statement."""
    config = node.global_chain.state.config
    if wanted.operator not in (None, *config.operators):
        raise not_found(f"unknown operator {wanted.operator!r}")
    if wanted.region not in (None, *config.regions):
        raise not_found(f"unknown region {wanted.region!r}")


@routes.add("GET", "/v1/statement", role="read")
async def statement(call: ApiCall, query: Selection) -> Statement:
    """The payments of an operator, a user and a period, oldest first, a page at a time."""
    _check(call.node, query)
    first = await _first_height(call.node, query)
    lines: list[Line] = []
    blocks, next_height = 0, None
    async for height, more in _blocks(call.node, query, first):
        lines, blocks = lines + more, blocks + 1
        if len(lines) >= _LINES_PER_PAGE or blocks >= _BLOCKS_PER_PAGE:
            next_height = height + 1
            break
    if history.first_missing(call.node.global_chain, first, call.node.global_chain.height):
        await _first_height(call.node, query)  # More may have gone while the page was read.
    return Statement(lines, next_height)


@routes.add("GET", "/v1/statement.csv", role="read", media_type="text/csv")
async def statement_csv(call: ApiCall, query: Selection) -> web.StreamResponse:
    """The same, whole, as CSV."""
    _check(call.node, query)
    first = await _first_height(call.node, query)
    response = web.StreamResponse()
    response.content_type = "text/csv"
    await response.prepare(call.request)
    with suppress(ConnectionError):
        await response.write(CSV_HEADER.encode())
        async for _, lines in _blocks(call.node, query, first):
            await response.write(csv_rows(lines).encode())
    return response


@routes.add("GET", "/v1/invoice", role="read")
async def invoice(call: ApiCall, query: InvoiceQuery) -> Invoice:
    """An operator's service, payments and net with each other one in a month, and their proof."""
    node = call.node
    try:
        return invoice_at(
            node.genesis, node.global_chain.tip, query.operator or node.name, query.month
        )
    except InputError as error:
        raise not_found(str(error)) from None


class ProofQuery(Input, frozen=True):
    settlement_only: bool = False
    """Prove the payment without the grants behind it, as any node with its block can."""


@routes.add("GET", "/v1/statement/{line}/proof", role="read")
async def proof(call: ApiCall, query: ProofQuery) -> LineProof:
    """All that it takes to check a line offline: its payment, epoch, and each slot's service."""
    node, line = call.node, call.path("line")
    chain = node.global_chain

    async def receipt(height: int) -> Receipt:
        if found := chain.store.outcome(height):
            return found
        raise streaming.pruned(chain, height) if height <= chain.height else NoLineError(line)

    source = ChainSource(receipt, chain.tip.lineage.transitions)
    try:
        return await prove_line(
            line, source, None if query.settlement_only else partial(_region, node)
        )
    except NoLineError as error:
        raise not_found(str(error)) from None


@procedure
async def _transitions(host: Host, epoch: EpochAnchored) -> tuple[Transition, ...] | None:
    edge = host.chains.get(epoch.region)
    return edge.tip.lineage.transitions if edge and edge.height >= epoch.last_height else None


@procedure
async def _receipt(host: Host, region: str, height: int) -> Receipt | None:
    await asyncio.sleep(0)
    if region not in host.chains:
        raise UnavailableError("the node is stopping")
    return host.chains[region].store.outcome(height)


async def _region(node: Node, epoch: EpochAnchored) -> ChainSource:
    runner = node.regions.runner_of(epoch.region)
    if (transitions := await runner.ask(_transitions, epoch)) is None:
        cause = f"this node lacks epoch {epoch.epoch} of {epoch.region}: ask one that serves it"
        raise HttpError(404, "not-hosted", cause)
    origin = history.origin_of(node.global_chain.store, epoch.region)
    return ChainSource(partial(_held, runner, epoch.region), transitions, origin)


async def _held(runner: Runner, region: str, height: int) -> Receipt:
    if (receipt := await runner.ask(_receipt, region, height)) is None:
        raise HttpError(
            410,
            "pruned",
            f"this node has pruned block {height} of {region}, which that line rests on: "
            "ask a node that keeps more, or for a proof of the settlement only",
        )
    return receipt
