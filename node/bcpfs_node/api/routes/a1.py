"""O-RAN A1-P v2: policies on how to schedule. A write is this operator's vote."""

import logging
from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import urlsplit

import msgspec
from aiohttp import web
from msgspec import Meta

from bcpfs_contracts.common.directives import MinimumRate, Weight
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.global_chain.calls import Policy, SetPolicy, Vote
from bcpfs_contracts.global_chain.governance import call_for
from bcpfs_ledger.encoding import Name
from bcpfs_ledger.errors import InputError
from bcpfs_node.a1.policy_type import (
    POLICY_TYPE,
    TYPE_ID,
    PolicyObject,
    PolicyStatus,
    PolicyType,
    UnmetMinimum,
)
from bcpfs_node.a1.records import MAX_RIC_POLICIES
from bcpfs_node.a1.view import PolicyView, unmet_in, with_minimums
from bcpfs_node.api import codec
from bcpfs_node.api.problems import HttpError, not_found
from bcpfs_node.api.routing import ApiCall, Routes
from bcpfs_node.host import Host
from bcpfs_node.links.procedures import procedure
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.schema.core import Input

log = logging.getLogger(__name__)
routes = Routes()

_TYPES = "/A1-P/v2/policytypes"
_POLICIES = f"{_TYPES}/{{policyTypeId}}/policies"
_POLICY = f"{_POLICIES}/{{policyId}}"
_STATUS_OF_CAUSE = {"conflict": 409, "forbidden": 409, "limit": 507}


def _view(call: ApiCall) -> PolicyView:
    if (type_id := call.path("policyTypeId")) != TYPE_ID:
        raise not_found(f"unknown policy type {type_id!r}: there is only {TYPE_ID}")
    node = call.node
    own = node.notifier.records.ric_policies if _is_ric(call) else {}
    return PolicyView(node.global_chain.state.config, node.name, own)


def _is_ric(call: ApiCall) -> bool:
    return call.caller.role == "ric"


def _listed(call: ApiCall) -> list[str]:
    """A RIC deletes what it finds listed and did not put, and puts again what it misses."""
    view = _view(call)
    return list(view.own if _is_ric(call) else view.policies())


def _unknown(call: ApiCall) -> HttpError:
    return not_found(f"unknown policy {call.path('policyId')!r}")


@routes.add("GET", _TYPES, role="read", or_ric=True)
async def policy_types(call: ApiCall) -> list[str]:
    """The ids of the policy types."""
    return [TYPE_ID]


@routes.add("GET", f"{_TYPES}/{{policyTypeId}}", role="read", or_ric=True)
async def policy_type(call: ApiCall) -> PolicyType:
    """The JSON schemas of a type's policies and of their status."""
    _view(call)
    return POLICY_TYPE


@routes.add("GET", _POLICIES, role="read", or_ric=True)
async def policies(call: ApiCall) -> list[str]:
    """The ids of the agreed policies, and of those that this operator has voted for.

    To a `ric` token, those that such a token has put, whatever became of them.
    """
    return _listed(call)


@routes.add("GET", _POLICY, role="read", or_ric=True)
async def get_policy(call: ApiCall) -> PolicyObject:
    """A policy, as this operator last voted for it or else as agreed."""
    if policy := _view(call).policy(call.path("policyId")):
        return PolicyObject.of(policy)
    raise _unknown(call)


@procedure
async def _unmet(host: Host, policy: Policy) -> dict[str, list[UnmetMinimum]]:
    return {k: list(unmet_in(policy, k, one.chain.state)) for k, one in host.services.items()}


@routes.add("GET", f"{_POLICY}/status", role="read", or_ric=True)
async def policy_status(call: ApiCall) -> PolicyStatus:
    """Whether every region in its scope schedules under the policy, and from which height."""
    view, id = _view(call), call.path("policyId")
    policy, status = view.policy(id), view.status(id)
    if policy is None or status is None:
        raise _unknown(call)
    told = await call.node.regions.survey(_unmet, policy) if policy.minimum_rates else {}
    return with_minimums(status, policy, {k: v for one in told.values() for k, v in one.items()})


async def _vote_for(call: ApiCall, id: str, policy: Policy | None) -> None:
    """Make `policy` the only version that this operator supports."""
    view, chain, motion = _view(call), call.node.global_chain, SetPolicy(id, policy)
    agreed, supported = view.config.policies.get(id), view.supported(id)
    is_needed = policy != (agreed.policy if agreed else None) and motion not in supported.values()
    # The new vote first, so that a refusal leaves the old one in place.
    steps: list[SetPolicy | Vote] = [motion] if is_needed else []
    steps += (Vote(number, False) for number, other in supported.items() if other != motion)
    for step in steps:
        try:
            state, name = chain.state, view.operator
            await chain.call(step if isinstance(step, Vote) else call_for(state, name, step))
        except RefusedError as error:
            is_overtaken = error.cause == "stale" or (error.cause == "unknown" and policy is None)
            if not is_overtaken:
                status = _STATUS_OF_CAUSE.get(error.cause, 400)
                raise HttpError(status, error.cause, str(error)) from None


async def _remember(call: ApiCall, id: str, policy: Policy | None, destination: str | None) -> None:
    """After the vote: a policy that a crash leaves unlisted is put again, which is harmless."""
    notifier = call.node.notifier
    records = notifier.records
    if _is_ric(call) and policy is not None:
        records.note_put(id, policy)
    elif _is_ric(call):
        records.note_deleted(id)
    elif id in records.ric_policies and destination is None:
        return  # The destination is the RIC's.
    notifier.watch(id, destination)
    try:
        await records.save()
    except OSError as error:
        raise UnavailableError(f"the vote is cast, but is not noted on disk: {error}") from None


class PolicyQuery(Input, frozen=True, rename="camel"):
    notification_destination: Annotated[str, Meta(max_length=2000)] | None = None
    """An http or https URL, to which the policy's status is posted when it changes."""


def _require_url(text: str) -> None:
    try:
        url = urlsplit(text)
        is_sound = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        is_sound = False
    if not is_sound:
        raise InputError("notificationDestination is not an http or https URL")


def _repeated(call: ApiCall, id: str, given: PolicyObject) -> Policy | None:
    """The policy that the caller last had under this id, if `given` says the same.

    Its users keep the homes that they had then, whoever has left or taken their names since.
    """
    deleted = call.node.notifier.records.deleted if _is_ric(call) else {}
    if last := deleted.get(id) or _view(call).policy(id):
        entries: list[Weight | MinimumRate] = [*last.weights, *last.minimum_rates]
        homes: dict[str, set[str]] = {}
        for entry in entries:
            homes.setdefault(entry.user, set()).add(entry.home)
        with suppress(InputError):
            return last if given.to_policy(lambda user: homes.get(user, ())) == last else None
    return None


@routes.add("PUT", _POLICY, role="admin", or_ric=True, status=201, media_type="application/json")
async def put_policy(call: ApiCall, query: PolicyQuery, body: Any) -> web.Response:
    """Vote for a policy, given in the type's `policySchema`. 201 if it is new here, else 200."""
    node, is_known = call.node, call.path("policyId") in _listed(call)
    # The specification answers every unfit policy with 400, where our own routes say 422.
    try:
        id = msgspec.convert(call.path("policyId"), Name)
    except msgspec.ValidationError:
        cause = "a policy's id is up to 64 letters, digits and _.:- characters"
        raise HttpError(400, "invalid", cause) from None
    try:
        named = node.global_chain.state.accounts.named
        repeated = _repeated(call, id, given := PolicyObject.from_json(body))
        policy = repeated or given.to_policy(lambda user: (a.home for a in named(user)))
        if query.notification_destination is not None:
            _require_url(query.notification_destination)
    except (InputError, UnicodeError) as error:
        raise HttpError(400, "invalid", str(error)) from None
    if _is_ric(call) and not is_known and len(_listed(call)) >= MAX_RIC_POLICIES:
        raise HttpError(507, "limit", f"a RIC has at most {MAX_RIC_POLICIES} policies: delete one")
    try:
        await _vote_for(call, id, policy)
    except HttpError as error:
        if not repeated:
            raise
        # A RIC that is refused one of its old policies drops them all. The status tells it instead.
        log.warning("policy %s was put again, and cannot be proposed: %s", id, error)
    await _remember(call, id, policy, query.notification_destination)
    response = codec.answer(call.request, PolicyObject.of(policy), 200 if is_known else 201)
    if not is_known:
        response.headers["Location"] = f"{_TYPES}/{TYPE_ID}/policies/{id}"
    return response


@routes.add("DELETE", _POLICY, role="admin", or_ric=True, status=204)
async def delete_policy(call: ApiCall) -> web.Response:
    """Take back this operator's vote for a policy; if it is agreed, vote to delete it."""
    view, id = _view(call), call.path("policyId")
    if id not in _listed(call):
        raise _unknown(call)
    agreed = view.config.policies.get(id)
    # Another version under the same id is not the RIC's to delete.
    kept = agreed.policy if agreed and view.own.get(id) not in (None, agreed.policy) else None
    await _vote_for(call, id, kept)
    await _remember(call, id, None, None)
    return web.Response(status=204)
