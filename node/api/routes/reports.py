"""Reports in, grants out."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress

import msgspec
from aiohttp import WSMsgType, web

from contracts import scheduling
from contracts.events import AnyEvent, Scheduled
from contracts.transactions import ConfirmDeliveries
from ledger.encoding import decode_any, encode
from ledger.errors import InputError
from node.api import codec, streaming
from node.api.auth import Caller
from node.api.csi import report_of
from node.api.problems import HttpError, problem_of
from node.api.routing import Call, Routes
from node.api.schema import (
    Confirmation,
    Done,
    Grant,
    Height,
    Input,
    ReportRequest,
    SocketReply,
    SocketRequest,
    Stages,
)
from node.grants import Desk
from node.store import Outcome
from node.timeline import STAGES

routes = Routes()

_MAX_KEY_LENGTH = 128
_MAX_IN_FLIGHT = 256


@routes.add("POST", "/v1/regions/{region}/reports", role="odu")
async def report(call: Call, body: ReportRequest) -> Grant:
    """Report one slot's CSI on this operator's channel, and get its certified grant.

    A retry takes effect once if it names the same `slot`, or has the same Idempotency-Key header.
    """
    desk, key = call.desk, call.request.headers.get("Idempotency-Key")
    if key is not None and len(key) > _MAX_KEY_LENGTH:
        raise InputError(f"an Idempotency-Key has at most {_MAX_KEY_LENGTH} characters")
    signed = report_of(body, desk.chain.state.registry)
    answer = (await desk.submit(signed))[0] if body.slot else await desk.submit_next(signed, key)
    return Grant.of(desk.chain.name, answer.grant, answer.proof)


@routes.add("GET", "/v1/regions/{region}/reports/socket", role="odu", status=101)
async def report_socket(call: Call) -> web.StreamResponse:
    """The same over a WebSocket: binary msgpack frames, `SocketRequest` in, `SocketReply` out."""
    desk, limit_bytes = call.desk, call.node.config.limits.body_bytes
    socket = web.WebSocketResponse(max_msg_size=limit_bytes, compress=False, timeout=0.1)
    await socket.prepare(call.request)
    in_flight: set[asyncio.Task[None]] = set()
    try:
        async for message in socket:
            if message.type is not WSMsgType.BINARY:
                await socket.close(code=1003, message=b"send binary msgpack frames")
            elif len(in_flight) >= _MAX_IN_FLIGHT:
                await socket.close(code=1008, message=b"too many reports in flight")
            else:
                task = asyncio.create_task(_serve(desk, call.caller, socket, message.data))
                in_flight.add(task)
                task.add_done_callback(in_flight.discard)
    finally:
        for task in in_flight:
            task.cancel()
    return socket


class _Numbered(msgspec.Struct):
    id: int = 0


async def _serve(desk: Desk, caller: Caller, socket: web.WebSocketResponse, frame: bytes) -> None:
    try:
        caller.allowance.spend()
        reply = await _reply(desk, codec.decode_body(frame, SocketRequest, is_msgpack=True))
    except Exception as error:
        reply = SocketReply(0, problem=problem_of(error))
        with suppress(HttpError):
            number = codec.decode_body(frame, _Numbered, is_msgpack=True).id
            reply = SocketReply(number, problem=reply.problem)
    with suppress(ConnectionError):
        await socket.send_bytes(encode(reply))


async def _reply(desk: Desk, request: SocketRequest) -> SocketReply:
    signed = report_of(request.report, desk.chain.state.registry)
    if not signed.slot:
        return SocketReply(request.id, (await desk.submit_next(signed, None)).proof)
    answer, state = await desk.submit(signed)
    if not request.with_throughput or state is None:
        return SocketReply(request.id, answer.proof)
    averages = scheduling.throughput_e8(state.averages, state.charter.rules.profile)
    return SocketReply(request.id, answer.proof, throughput_e8=averages.astype("<i8").tobytes())


@routes.add("POST", "/v1/regions/{region}/deliveries", role="odu")
async def confirm(call: Call, body: Confirmation) -> Done:
    """Confirm served grants when no further report will carry them. Repeats are ignored."""
    certified = await call.desk.chain.call(ConfirmDeliveries(body.delivered))
    return Done(certified.certificate.result.height)


@routes.add("GET", "/v1/regions/{region}/stages", role="read")
async def stages(call: Call) -> Stages:
    """The time that this node's grants have spent in each stage, summed since it started."""
    desk = call.desk
    totals_ms = (1000 * total_s for total_s in desk.stages_s)
    return Stages(sum(desk.latency.counts), dict(zip(STAGES, totals_ms, strict=True)))


class GrantQuery(Input, frozen=True):
    from_height: Height | None = None
    operator: str | None = None


@routes.add("GET", "/v1/regions/{region}/grants", role="read", media_type=streaming.EVENT_STREAM)
async def grants(call: Call, query: GrantQuery) -> web.StreamResponse:
    """Stream every `Grant` as a server-sent event, from `from_height` or from now."""
    chain = call.desk.chain

    def grants_in(outcome: Outcome) -> Iterator[Grant]:
        for index, encoded in enumerate(outcome.events):
            event = decode_any(encoded, AnyEvent)
            if isinstance(event, Scheduled) and query.operator in (None, event.operator):
                yield Grant.of(chain.name, event, outcome.proof(index))

    return await streaming.stream(call, chain, query.from_height, grants_in)
