"""The OpenAPI document, made from the annotations by which the server validates requests."""

import inspect
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from http import HTTPStatus
from typing import Any

from bcpfs_node.a1.policy_type import TYPE_ID, PolicyObject
from bcpfs_node.api.json_schemas import Json, JsonSchemas
from bcpfs_node.api.routing import Route
from bcpfs_node.api.streaming import EVENT_STREAM
from bcpfs_node.schema import core as schema
from bcpfs_node.schema.events import EDGE_KINDS, GLOBAL_KINDS
from bcpfs_node.version import VERSION

_ABOUT = """\
One operator's node. Any node takes requests, leader or not.

Bodies are JSON, in which bytes are base64. With `Content-Type: application/msgpack` or \
`Accept: application/msgpack` they are msgpack of the same shape, in which bytes are binary.

`x-role` is the least role that an operation's token needs: public, read, odu or admin."""

_IN_SOCKETS = (schema.SocketRequest, schema.SocketReply)
_PATH_PARAMETERS: dict[str, Json] = {
    "region": {"type": "string", "examples": ["r1"]},
    "chain": {"type": "string", "description": "A region, or `global`.", "examples": ["r1"]},
    "user": {"type": "string", "examples": ["ue-1"]},
    "operator": {"type": "string", "examples": ["op1"]},
    "height": {"type": "integer", "minimum": 1, "examples": [1]},
    "proposal": {"type": "integer", "minimum": 1, "examples": [1]},
    "line": {"type": "string", "description": "A statement's line.", "examples": ["2L1"]},
    "policyTypeId": {"type": "string", "examples": [TYPE_ID]},
    "file": {"type": "string", "examples": ["main.js"]},
}
# O-RAN fixes these operations' statuses, so their annotations don't say all.
_OTHER_STATUSES = {"a1_put_policy": (200, 507), "a1_delete_policy": (507,)}
_BODY_AND_ANSWER = {"a1_put_policy": PolicyObject}
_REQUEST_HEADERS = {
    "Idempotency-Key": "Any text of up to 128 characters. Requests that share it take one slot.",
    "Last-Event-ID": "Resume after this height.",
}
_PROBLEMS = {
    400: "The request cannot be parsed. If it is not even HTTP within the limits, this is text.",
    401: "No token, or not one of this node's.",
    403: "The token's role is too low, or this operator may not do that.",
    404: "No such thing, or not on this node.",
    408: "The body did not arrive in time.",
    409: "Stale, or in conflict with what the chain holds.",
    410: "This node has pruned the block.",
    413: "The body is too large.",
    415: "The body's encoding is not supported.",
    422: "A value is invalid. `detail` names it.",
    429: "Too many requests or streams.",
    503: "The node cannot do this now. Asking again is safe.",
    507: "The chain holds as many as it may.",
}


def _as_documented(route: Route) -> Route:
    kind = _BODY_AND_ANSWER.get(_id(route))
    return replace(route, body=kind, answer=kind, media_type=None) if kind else route


def _is_record(route: Route) -> bool:
    return route.media_type is None and route.status not in (101, 204)


def _problem_statuses(route: Route) -> set[int]:
    statuses = {400, 429, 503}
    if route.role != "public":
        statuses |= {401, 403}
    if route.query is not None:
        statuses |= {404, 422}
    if route.body is not None:
        statuses |= {408, 413, 415}
    if "{" in route.path:
        statuses |= {404}
    if route.method != "GET":
        statuses |= {404, 409, 422}
    elif route.path.startswith("/v1/") and (route.query is not None or "{" in route.path):
        statuses |= {410}
    return statuses


def _parameters(route: Route, schemas: JsonSchemas) -> list[Json]:
    found: list[Json] = []
    for name in re.findall(r"{(\w+)", route.path):
        kind = _PATH_PARAMETERS.get(name, {"type": "string"})
        found.append({"name": name, "in": "path", "required": True, "schema": kind})
    if route.query is not None:
        query = schemas.definition(route.query)
        for name, kind in query["properties"].items():
            is_required = name in query["required"]
            found.append(
                {"name": name, "in": "query", "required": is_required, "schema": _not_null(kind)}
            )
    headers = [name for name in _REQUEST_HEADERS if name in (route.handler.__doc__ or "")]
    if route.media_type == EVENT_STREAM:
        headers.append("Last-Event-ID")
    for name in dict.fromkeys(headers):
        about = _REQUEST_HEADERS[name]
        found.append(
            {"name": name, "in": "header", "description": about, "schema": {"type": "string"}}
        )
    return found


def _not_null(kind: Json) -> Json:
    """A query has no null: the parameter is left out instead."""
    rest = {key: value for key, value in kind.items() if key != "anyOf" and value is not None}
    choices = [choice for choice in kind.get("anyOf", ()) if choice != {"type": "null"}]
    if len(choices) > 1:
        return {**rest, "anyOf": choices}
    return {**rest, **choices[0]} if choices else rest


def _responses(route: Route, schemas: JsonSchemas) -> Json:
    success: Json = {}
    if _is_record(route):
        success["content"] = {"application/json": {"schema": schemas.of(route.answer)}}
    elif route.media_type is not None:
        success["content"] = {route.media_type: {}}
    statuses = {route.status, *_problem_statuses(route), *_OTHER_STATUSES.get(_id(route), ())}
    return {
        str(status): {"$ref": f"#/components/responses/{status}"}
        if status in _PROBLEMS
        else {"description": HTTPStatus(status).phrase, **success}
        for status in sorted(statuses)
    }


def _tag(route: Route) -> str:
    return route.handler.__module__.rpartition(".")[2]


def _id(route: Route) -> str:
    return f"{_tag(route)}_{route.handler.__name__}"


def _operation(route: Route, schemas: JsonSchemas) -> Json:
    summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n\n")
    operation: Json = {
        "operationId": _id(route),
        "tags": [_tag(route)],
        "summary": " ".join(summary.split()),
        "description": description,
        "x-role": route.role,
        "security": [] if route.role == "public" else [{"token": []}],
        "parameters": _parameters(route, schemas),
        "responses": _responses(route, schemas),
    }
    if route.body is not None:
        content = {"application/json": {"schema": schemas.of(route.body)}}
        operation["requestBody"] = {"required": True, "content": content}
    return {key: value for key, value in operation.items() if value != ""}


def document(routes: Sequence[Route]) -> Json:
    routes = [_as_documented(route) for route in routes]
    kinds: list[Any] = [schema.Problem, *_IN_SOCKETS]
    for route in routes:
        kinds += filter(None, (route.body, route.query, _is_record(route) and route.answer))
    kinds += (*EDGE_KINDS.values(), *GLOBAL_KINDS.values())
    schemas = JsonSchemas(kinds, "#/components/schemas/")
    paths: dict[str, Json] = {}
    for route in routes:
        path = re.sub(r"{(\w+):[^/]*}", r"{\1}", route.path)
        paths.setdefault(path, {})[route.method.lower()] = _operation(route, schemas)
    tags = {_tag(route): inspect.getdoc(sys.modules[route.handler.__module__]) for route in routes}
    problem = {"application/problem+json": {"schema": schemas.of(schema.Problem)}}
    problems = {
        str(k): {"description": about, "content": problem} for k, about in _PROBLEMS.items()
    }
    problems["400"]["content"] = {**problem, "text/plain": {}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "BC-PFS node", "version": VERSION, "description": _ABOUT},
        "tags": [{"name": name, "description": about or ""} for name, about in tags.items()],
        "paths": paths,
        "components": {
            "schemas": schemas.components,
            "responses": problems,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
