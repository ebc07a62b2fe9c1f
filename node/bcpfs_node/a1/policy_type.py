"""The policy type's objects and schemas, and their translation to and from the chain's."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta
from msgspec.structs import astuple

from bcpfs_contracts.common.directives import MAX_MINIMUM_BPS, MinimumRate, Weight
from bcpfs_contracts.common.genesis import AlphaInverse
from bcpfs_contracts.common.limits import (
    MAX_ALPHA_INVERSE,
    MAX_FAIRNESS_ALPHA,
    MAX_WEIGHT,
    MIN_ALPHA_INVERSE,
    MIN_FAIRNESS_ALPHA,
    MIN_WEIGHT,
    NORMAL_WEIGHT,
    PROPORTIONAL,
)
from bcpfs_contracts.global_chain.calls import MAX_POLICY_WEIGHTS, Policy
from bcpfs_ledger.encoding import Name
from bcpfs_ledger.errors import InputError

TYPE_ID = "BCPFS_Scheduling_1.0.0"

_DEEPEST = 3
_LIGHTEST, _HEAVIEST = MIN_WEIGHT / NORMAL_WEIGHT, MAX_WEIGHT / NORMAL_WEIGHT
_LEAST_ALPHA, _MOST_ALPHA = MIN_FAIRNESS_ALPHA / PROPORTIONAL, MAX_FAIRNESS_ALPHA / PROPORTIONAL


class _Object(
    msgspec.Struct, frozen=True, rename="camel", omit_defaults=True, forbid_unknown_fields=True
):
    pass


class Scope(_Object, frozen=True):
    region_id: Name


class UserWeight(_Object, frozen=True):
    ue_id: Name
    weight: Annotated[float, Meta(ge=_LIGHTEST, le=_HEAVIEST)]
    home: Name | None = None


class UserMinimum(_Object, frozen=True):
    ue_id: Name
    rate_bps: Annotated[int, Meta(ge=1, le=MAX_MINIMUM_BPS)]
    home: Name | None = None


class PolicyObject(_Object, frozen=True):
    scope: Scope | None = None
    alpha_inverse: AlphaInverse | None = None
    user_weights: Annotated[tuple[UserWeight, ...], Meta(max_length=MAX_POLICY_WEIGHTS)] = ()
    fairness_alpha: Annotated[float, Meta(ge=_LEAST_ALPHA, le=_MOST_ALPHA)] | None = None
    minimum_rates: Annotated[tuple[UserMinimum, ...], Meta(max_length=MAX_POLICY_WEIGHTS)] = ()

    @classmethod
    def from_json(cls, document: object) -> "PolicyObject":
        """Raises `InputError` for just what the type's `policySchema` rules out."""
        try:
            found = msgspec.convert(_with_integers(document, _DEEPEST), cls)
        except (msgspec.ValidationError, UnicodeError) as error:
            raise InputError(str(error)) from None
        if found == cls(found.scope):
            raise InputError(f"the policy sets none of {', '.join(_SETTINGS)}")
        return found

    @classmethod
    def of(cls, policy: Policy) -> "PolicyObject":
        return cls(
            Scope(policy.region) if policy.region else None,
            policy.alpha_inverse,
            tuple(
                UserWeight(w.user, w.thousandths / NORMAL_WEIGHT, w.home) for w in policy.weights
            ),
            policy.fairness_alpha and policy.fairness_alpha / PROPORTIONAL,
            tuple(UserMinimum(m.user, m.rate_bps, m.home) for m in policy.minimum_rates),
        )

    def to_policy(self, homes_of: Callable[[str], Iterable[str]]) -> Policy:
        """Users are sorted, so that operators who mean the same vote for the same."""
        weights = (
            Weight(w.ue_id, _home_of(w, homes_of), round(w.weight * NORMAL_WEIGHT))
            for w in self.user_weights
        )
        minimums = (
            MinimumRate(m.ue_id, _home_of(m, homes_of), m.rate_bps) for m in self.minimum_rates
        )
        return Policy(
            self.scope.region_id if self.scope else None,
            self.alpha_inverse,
            tuple(sorted(weights, key=astuple)),
            round(self.fairness_alpha * PROPORTIONAL) if self.fairness_alpha else None,
            tuple(sorted(minimums, key=astuple)),
        )


def _with_integers(value: object, depth: int) -> object:
    """To JSON Schema, 2000.0 is an integer."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if depth and isinstance(value, dict):
        return {key: _with_integers(one, depth - 1) for key, one in value.items()}
    if depth and isinstance(value, list):
        return [_with_integers(one, depth - 1) for one in value]
    return value


def _home_of(entry: UserWeight | UserMinimum, homes_of: Callable[[str], Iterable[str]]) -> str:
    homes = [home for home in homes_of(entry.ue_id) if entry.home in (None, home)]
    if not homes:
        raise InputError(f"unknown user {entry.ue_id}" + f" of {entry.home}" * bool(entry.home))
    if len(homes) > 1:
        raise InputError(f"{' and '.join(homes)} each have a user {entry.ue_id}: give its home")
    return homes[0]


class UnmetMinimum(_Object, frozen=True):
    ue_id: str
    home: str
    region_id: str
    rate_bps: int
    mean_bps: int
    """What the user gets while it has data, over the PF window."""


class PolicyStatus(_Object, frozen=True):
    enforce_status: Literal["ENFORCED", "NOT_ENFORCED"]
    detail: str
    enforce_reason: Literal["OTHER_REASON"] | None = None
    proposal: int | None = None
    """The open proposal to make, change or delete it that this operator supports."""
    in_force_from: dict[str, int] | None = None
    """For each region, the first height scheduled under it."""
    unmet_minimums: list[UnmetMinimum] | None = None
    """Given once a policy with minimum rates is enforced."""


class PolicyType(_Object, frozen=True):
    policy_schema: dict[str, Any]
    status_schema: dict[str, Any]


def _object(properties: dict[str, Any], *required: str) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": properties,
        "required": list(required),
        "additionalProperties": False,
    }


_DRAFT = {"$schema": "http://json-schema.org/draft-07/schema#"}
_NAME = {"type": "string", "pattern": "^[A-Za-z0-9][A-Za-z0-9_.:-]{0,63}$"}
_WEIGHT = {"type": "number", "minimum": _LIGHTEST, "maximum": _HEAVIEST}
_RATE = {"type": "integer", "minimum": 1, "maximum": MAX_MINIMUM_BPS}
_UNMET = {
    **dict.fromkeys(("ueId", "home", "regionId"), _NAME),
    **dict.fromkeys(("rateBps", "meanBps"), {"type": "integer"}),  # noqa: RUF024
}


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    return {**schema, "type": [schema["type"], "null"]}


def _by_user(key: str, value: dict[str, Any]) -> dict[str, Any]:
    entry = _object({"ueId": _NAME, key: value, "home": _or_null(_NAME)}, "ueId", key)
    return {"type": "array", "maxItems": MAX_POLICY_WEIGHTS, "items": entry}


_SETTINGS = {
    "alphaInverse": _or_null(
        {"type": "integer", "minimum": MIN_ALPHA_INVERSE, "maximum": MAX_ALPHA_INVERSE}
    ),
    "userWeights": _by_user("weight", _WEIGHT),
    "fairnessAlpha": _or_null({"type": "number", "minimum": _LEAST_ALPHA, "maximum": _MOST_ALPHA}),
    "minimumRates": _by_user("rateBps", _RATE),
}
_GIVEN = {"type": ["number", "array"], "minItems": 1}

POLICY_TYPE = PolicyType(
    policy_schema={
        **_DRAFT,
        "title": TYPE_ID,
        "description": (
            "The scheduler's memory and α-fairness, and users' weights and minimum rates. "
            "With no scope, in every region."
        ),
        **_object({"scope": _or_null(_object({"regionId": _NAME}, "regionId")), **_SETTINGS}),
        "anyOf": [{"required": [key], "properties": {key: _GIVEN}} for key in _SETTINGS],
    },
    status_schema={
        **_DRAFT,
        **_object(
            {
                "enforceStatus": {"enum": ["ENFORCED", "NOT_ENFORCED"]},
                "enforceReason": {"enum": ["OTHER_REASON"]},
                "detail": {"type": "string"},
                "proposal": {"type": "integer"},
                "inForceFrom": {"type": "object", "additionalProperties": {"type": "integer"}},
                "unmetMinimums": {"type": "array", "items": _object(_UNMET, *_UNMET)},
            },
            "enforceStatus",
        ),
    },
)
