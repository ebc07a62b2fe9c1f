"""Reading requests and writing answers: JSON, or msgpack on request."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any

import msgspec
from aiohttp import web

from bcpfs_node.api.bodies import read_bytes
from bcpfs_node.api.problems import HttpError, problem_of
from bcpfs_node.folder.config import Limits
from bcpfs_node.schema.core import Problem, SocketReply

MSGPACK = "application/msgpack"

_NOT_FINITE = re.compile(rb"[:,\[]\s*(-?Infinity|-?inf|NaN|nan)\b")


def decode_body(data: bytes, kind: Any, *, is_msgpack: bool) -> Any:
    """The type bounds the nesting: decoding stops at the first value that does not fit it."""
    try:
        return (msgspec.msgpack if is_msgpack else msgspec.json).decode(data, type=kind)
    except msgspec.ValidationError as error:
        raise HttpError(422, "invalid", str(error)) from None
    except RecursionError:
        raise HttpError(400, "malformed", "the body is nested too deeply") from None
    except (msgspec.DecodeError, UnicodeError) as error:
        if not is_msgpack and (found := _NOT_FINITE.search(data)):
            raise HttpError(422, "invalid", f"{found[1].decode()} is not a finite number") from None
        raise HttpError(400, "malformed", str(error) if data else "the body is empty") from None


async def read_body(request: web.Request, kind: Any, limits: Limits) -> Any:
    data = await read_bytes(request, limits)
    return decode_body(data, kind, is_msgpack=request.content_type.endswith("msgpack"))


def read_query(request: web.Request, kind: Any) -> Any:
    if len(request.query) != len(set(request.query)):
        raise HttpError(422, "invalid", "a query parameter is given twice")
    try:
        query = msgspec.convert(dict(request.query), kind, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise HttpError(422, "invalid", f"in the query: {error}") from None
    for key in request.query:
        if getattr(query, key, "") is None:
            raise HttpError(422, "invalid", f"in the query: {key} cannot be null; leave it out")
        # A bare number would pass as Unix seconds, so that "2026" meant January 1970.
        if isinstance(getattr(query, key, None), datetime) and ":" not in request.query[key]:
            cause = f"in the query: {key} must be a time like 2026-03-01T00:00:00Z"
            raise HttpError(422, "invalid", cause)
    return query


def answer(request: web.Request, value: object, status: int = 200) -> web.Response:
    if "msgpack" in request.headers.get("Accept", ""):
        # Its integers end at 64 bits. JSON's don't, and clients go by the Content-Type.
        with suppress(OverflowError):
            packed = msgspec.msgpack.encode(value)
            return web.Response(status=status, body=packed, content_type=MSGPACK)
    body = msgspec.json.encode(value) + b"\n"
    return web.Response(status=status, body=body, content_type="application/json")


def problem_answer(problem: Problem) -> web.Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
    return web.Response(
        status=problem.status,
        body=msgspec.json.encode(problem) + b"\n",
        content_type="application/problem+json",
        headers=headers.get(problem.status),
    )


class _Numbered(msgspec.Struct):
    id: int = 0


def refusal_of_frame(frame: bytes, error: Exception) -> SocketReply:
    """The reply on a WebSocket. It bears the request's id, if that much can be read."""
    number = 0
    with suppress(HttpError):
        number = decode_body(frame, _Numbered, is_msgpack=True).id
    return SocketReply(number, problem=problem_of(error))
