"""Reports in, grants out."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress

from aiohttp import WSMsgType, web
from msgspec.structs import replace

from bcpfs_contracts.common.events import AnyEvent, Scheduled
from bcpfs_contracts.common.transactions import ConfirmDeliveries
from bcpfs_ledger.certificates import EarlyCertificate
from bcpfs_ledger.encoding import decode_any, encode
from bcpfs_ledger.errors import InputError
from bcpfs_node.api import bodies, codec, streaming
from bcpfs_node.api.auth import Caller
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.chains.grants import GrantService
from bcpfs_node.schema.core import (
    Confirmation,
    Done,
    EarlyProof,
    Grant,
    Height,
    Input,
    ReportRequest,
    SocketReply,
    SocketRequest,
    Stages,
)
from bcpfs_node.schema.csi import ids_of, report_of
from bcpfs_node.storage.store import Receipt
from bcpfs_node.timing.stages import STAGES

routes = Routes()

_MAX_KEY_LENGTH = 128
_MAX_IN_FLIGHT = 256


@routes.add("POST", "/v1/regions/{region}/reports", role="odu")
async def report(call: ApiCall, body: ReportRequest) -> Grant:
    """Report one slot's CSI on this operator's channel, and get its certified grant.

    A retry takes effect once if it names the same `slot`, or has the same Idempotency-Key header.
    """
    service, key = call.service, call.request.headers.get("Idempotency-Key")
    if key is not None and len(key) > _MAX_KEY_LENGTH:
        raise InputError(f"an Idempotency-Key has at most {_MAX_KEY_LENGTH} characters")
    signed = report_of(body, ids_of(body, service.chain.state.registry))
    answer = (
        (await service.submit(signed))[0] if body.slot else await service.submit_next(signed, key)
    )
    return Grant.of(service.chain.name, answer.grant, answer.proof)


@routes.add("GET", "/v1/regions/{region}/reports/socket", role="odu", status=101)
async def report_socket(call: ApiCall) -> web.StreamResponse:
    """Any mode's reports over a WebSocket: `SocketRequest` in, `SocketReply` out, as msgpack."""
    service, socket = call.service, bodies.Socket(call.request, call.host.config.limits)
    await socket.prepare(call.request)
    in_flight: set[asyncio.Task[None]] = set()
    try:
        async for message in socket:
            if message.type is not WSMsgType.BINARY:
                await socket.close(code=1003, message=b"send binary msgpack frames")
            elif len(in_flight) >= _MAX_IN_FLIGHT:
                await socket.close(code=1008, message=b"too many reports in flight")
            else:
                task = asyncio.create_task(_serve(service, call.caller, socket, message.data))
                in_flight.add(task)
                task.add_done_callback(in_flight.discard)
    finally:
        for task in in_flight:
            task.cancel()
    return socket


async def _serve(
    service: GrantService, caller: Caller, socket: web.WebSocketResponse, frame: bytes
) -> None:
    try:
        caller.rate_limit.spend()
        reply = await _reply(service, codec.decode_body(frame, SocketRequest, is_msgpack=True))
    except Exception as error:
        reply = codec.refusal_of_frame(frame, error)
    with suppress(ConnectionError):
        await socket.send_bytes(encode(reply))


async def _reply(service: GrantService, request: SocketRequest) -> SocketReply:
    served = [one for one in (request.service_report, request.steering_report) if one is not None]
    if request.report is None and len(served) == 1:
        return SocketReply(request.id, await service.submit_service(served[0]))
    if request.report is None or served:
        cause = "a request needs exactly one of report and service_report, or a steering_report"
        raise InputError(cause)
    user_ids = ids_of(request.report, service.chain.state.registry)
    signed, early = report_of(request.report, user_ids), request.accepts_early_proof
    if signed.slot:
        answer, state = await service.submit(signed, early=early)
    else:
        answer, state = await service.submit_next(signed, None, early=early), None
    averages = report_proof = None
    if request.with_throughput and state is not None:
        averages = state.averages.throughput.astype("<i8").tobytes()
    if request.with_report_proof:
        report_proof = replace(answer.report_proof, user_ids=user_ids)
    proof = answer.proof
    if isinstance(proof.certificate, EarlyCertificate):
        early_proof = EarlyProof(proof.event, proof.path, proof.certificate)
        return SocketReply(request.id, None, None, averages, report_proof, early_proof)
    return SocketReply(request.id, proof, None, averages, report_proof)


@routes.add("POST", "/v1/regions/{region}/deliveries", role="odu")
async def confirm(call: ApiCall, body: Confirmation) -> Done:
    """Confirm served grants when no further report will carry them. Repeats are ignored."""
    certified = await call.service.chain.call(ConfirmDeliveries(body.delivered))
    return Done(certified.certificate.result.height)


@routes.add("GET", "/v1/regions/{region}/stages", role="read")
async def stages(call: ApiCall) -> Stages:
    """The time that this node's grants have spent in each stage, summed since it started."""
    service = call.service
    totals_ms = (1000 * total_s for total_s in service.stages_s)
    return Stages(sum(service.latency.counts), dict(zip(STAGES, totals_ms, strict=True)))


class GrantQuery(Input, frozen=True):
    from_height: Height | None = None
    operator: str | None = None


@routes.add("GET", "/v1/regions/{region}/grants", role="read", media_type=streaming.EVENT_STREAM)
async def grants(call: ApiCall, query: GrantQuery) -> web.StreamResponse:
    """Stream every `Grant` as a server-sent event, from `from_height` or from now."""
    chain = call.service.chain

    def grants_in(outcome: Receipt) -> Iterator[Grant]:
        for index, encoded in enumerate(outcome.events):
            event = decode_any(encoded, AnyEvent)
            if isinstance(event, Scheduled) and query.operator in (None, event.operator):
                yield Grant.of(chain.name, event, outcome.proof(index))

    return await streaming.stream(call, chain, query.from_height, grants_in)
