"""Instant mode: service reports in, weights out."""

from collections.abc import Iterator

from aiohttp import web

from bcpfs_contracts.common.events import Weights
from bcpfs_contracts.common.transactions import ServiceReport
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_node.api import streaming
from bcpfs_node.api.problems import not_found
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.chains.chain import Chain
from bcpfs_node.chains.history import is_a, newest
from bcpfs_node.schema.core import Height, Input
from bcpfs_node.schema.weights import CertifiedWeights
from bcpfs_node.storage.store import Receipt

routes = Routes()


def _weights_in(region: str, outcome: Receipt) -> Iterator[CertifiedWeights]:
    for index, encoded in enumerate(outcome.events):
        if is_a(encoded, Weights):
            yield CertifiedWeights.of(region, outcome.proof(index))


@routes.add("POST", "/v1/regions/{region}/service-reports", role="odu")
async def report_service(call: ApiCall, body: ServiceReport) -> CertifiedWeights:
    """Report a slot after it has passed, and get the weights of the block that took the report.

    An operator's slots must come in order. One that has been certified before is refused.
    """
    service = call.service
    return CertifiedWeights.of(service.chain.name, await service.submit_service(body))


def _instant_chain(call: ApiCall) -> Chain[EdgeState]:
    chain = call.service.chain
    if not (rules := chain.state.config.rules).is_instant:
        has = "tolls" if rules.is_steering else "grants"
        raise not_found(f"{chain.name} is in {rules.mode_name}, which has {has} and no weights")
    return chain


@routes.add("GET", "/v1/regions/{region}/weights", role="read")
async def weights(call: ApiCall) -> CertifiedWeights:
    """The newest certified weights."""
    chain = _instant_chain(call)
    if proof := await newest(chain, Weights):
        return CertifiedWeights.of(chain.name, proof)
    raise not_found(f"{chain.name} has no recent weights: a report without service brings some")


class WeightsQuery(Input, frozen=True):
    from_height: Height | None = None


@routes.add(
    "GET", "/v1/regions/{region}/weights/stream", role="read", media_type=streaming.EVENT_STREAM
)
async def weights_stream(call: ApiCall, query: WeightsQuery) -> web.StreamResponse:
    """Stream all `CertifiedWeights` as server-sent events, from `from_height` or from now."""
    chain = call.service.chain
    return await streaming.stream(
        call, chain, query.from_height, lambda outcome: _weights_in(chain.name, outcome)
    )
