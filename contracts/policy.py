"""Scheduling policy: α and user weights, agreed by vote and confirmed by each region."""

from collections.abc import Callable

from msgspec.structs import replace

from contracts.constitution import AgreedPolicy, Constitution
from contracts.events import RefusedError
from contracts.global_calls import Policy, SetPolicy
from contracts.global_draft import Draft

MAX_POLICIES = 64
MAX_WEIGHTS = 4096
"""In all policies together, so that a region's terms always fit in one call."""


def set_policy(draft: Draft, motion: SetPolicy) -> Callable[[], None]:
    """Check the motion, and return the step that enacts it."""
    constitution = draft.constitution
    policies = {id: agreed for id, agreed in constitution.policies.items() if id != motion.id}
    if (agreed := constitution.policies.get(motion.id)) and agreed.policy == motion.policy:
        raise RefusedError("stale", f"policy {motion.id} is agreed already")
    if motion.policy is not None:
        _check(constitution, motion.policy, policies)
        policies[motion.id] = AgreedPolicy(motion.policy, draft.height, {})
    elif motion.id not in constitution.policies:
        raise RefusedError("unknown", f"unknown policy {motion.id}")
    return lambda: draft.amend(policies=policies)


def _check(constitution: Constitution, policy: Policy, others: dict[str, AgreedPolicy]) -> None:
    if policy.region is not None:
        constitution.region(policy.region)
    if policy.alpha_inverse is None and not policy.weights:
        raise RefusedError("invalid", "the policy sets neither α nor a weight")
    if policy.weights and constitution.rules.profile == "solidity":
        raise RefusedError("invalid", "the solidity profile has no user weights")
    users = {(weight.user, weight.home) for weight in policy.weights}
    if len(users) < len(policy.weights):
        raise RefusedError("invalid", "the policy weights a user twice")
    if len(others) >= MAX_POLICIES:
        raise RefusedError("limit", f"a network has at most {MAX_POLICIES} policies")
    if len(users) + sum(len(other.policy.weights) for other in others.values()) > MAX_WEIGHTS:
        raise RefusedError("limit", f"all policies together hold at most {MAX_WEIGHTS} weights")
    for id, other in others.items():
        if policy.region is None or other.covers(policy.region):
            if policy.alpha_inverse and other.policy.alpha_inverse:
                raise RefusedError("conflict", f"policy {id} already sets α there")
            for weight in other.policy.weights:
                if (weight.user, weight.home) in users:
                    raise RefusedError("conflict", f"policy {id} already weights {weight.user}")


def note_in_force(draft: Draft, region: str, terms_height: int, edge_height: int) -> None:
    """The region schedules from `edge_height` on under the terms agreed at `terms_height`."""
    for id, agreed in draft.constitution.policies.items():
        if (
            agreed.covers(region)
            and agreed.height <= terms_height
            and region not in agreed.in_force
        ):
            confirmed = replace(agreed, in_force={**agreed.in_force, region: edge_height})
            draft.amend(policies={**draft.constitution.policies, id: confirmed})
