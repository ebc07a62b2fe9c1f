"""How a region schedules, as votes decide it: its mode, fairness, shares and policies.

Each function for a motion checks it and returns the step that enacts it.
"""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from bcpfs_contracts.common.directives import MinimumRate, Weight
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.limits import WHOLE_PPM
from bcpfs_contracts.global_chain.calls import Policy, SetPolicy, SetRules, SetShares
from bcpfs_contracts.global_chain.config import AgreedPolicy, NetworkConfig, RegionPlan
from bcpfs_contracts.global_chain.draft import Draft

MAX_POLICIES = 64
MAX_WEIGHTS = 4096
"""In all policies together, and as many minimum rates, so that parameters fit in one call."""


def _require_sound(config: NetworkConfig, regions: Iterable[str]) -> None:
    for region in regions:
        if conflict := config.rules_in(region).conflict():
            raise RefusedError("conflict", f"in {region}, {conflict}")


def require_sound_plan(config: NetworkConfig, region: str, plan: RegionPlan) -> None:
    _require_sound(replace(config, regions={region: plan}), [region])


def set_rules(draft: Draft, motion: SetRules) -> Callable[[], None]:
    region, plan = motion.region, draft.config.region(motion.region)
    if motion.mode is None and motion.fairness is None:
        raise RefusedError("invalid", "the motion sets neither a mode nor a fairness")
    mode, fairness = motion.mode or plan.mode, motion.fairness or plan.fairness
    if (mode, fairness) == (plan.mode, plan.fairness):
        raise RefusedError("stale", f"{region} has those rules already")
    if mode == "steering" and plan.protocol < 2:
        raise RefusedError("conflict", f"steering mode needs protocol version 2 in {region}")
    require_sound_plan(draft.config, region, replace(plan, mode=mode, fairness=fairness))

    def enact() -> None:
        has_steered = plan.has_steered or mode == "steering"
        draft.amend_region(region, mode=mode, fairness=fairness, has_steered=has_steered)
        if not draft.config.is_limited and fairness == "operators":
            draft.amend(asked_for_limits=True)

    return enact


def set_shares(draft: Draft, motion: SetShares) -> Callable[[], None]:
    region, plan, shares = motion.region, draft.config.region(motion.region), motion.shares_ppm
    if shares and plan.fairness != "operators":
        raise RefusedError("conflict", f"shares need fairness between operators in {region}")
    for name in shares:
        if name not in plan.holdings:
            raise RefusedError("unknown", f"{name} does not serve {region}")
    if sum(shares.values()) > WHOLE_PPM:
        raise RefusedError("invalid", "the shares add up to more than the whole")
    others = [name for name, hz in plan.holdings.items() if hz and name not in shares]
    if others and sum(shares.values()) == WHOLE_PPM:
        raise RefusedError("invalid", f"the shares leave nothing for {others[0]}")
    if shares == plan.shares_ppm:
        raise RefusedError("stale", f"{region} has those shares already")
    return lambda: draft.amend_region(region, shares_ppm=shares)


def set_policy(draft: Draft, motion: SetPolicy) -> Callable[[], None]:
    config = draft.config
    policies = {id: agreed for id, agreed in config.policies.items() if id != motion.id}
    if (agreed := config.policies.get(motion.id)) and agreed.policy == motion.policy:
        raise RefusedError("stale", f"policy {motion.id} is agreed already")
    if motion.policy is not None:
        _check(config, motion.policy, policies)
        policies[motion.id] = AgreedPolicy(motion.policy, draft.height, {})
    elif motion.id not in config.policies:
        raise RefusedError("unknown", f"unknown policy {motion.id}")
    # A deletion too, which brings back the window of genesis.
    _require_sound(replace(config, policies=policies), config.regions)
    return lambda: draft.amend(policies=policies)


def _users(entries: Iterable[Weight | MinimumRate]) -> set[tuple[str, str]]:
    return {(entry.user, entry.home) for entry in entries}


def _check(config: NetworkConfig, policy: Policy, others: dict[str, AgreedPolicy]) -> None:
    if policy.region is not None:
        config.region(policy.region)
    if policy == Policy(policy.region):
        raise RefusedError("invalid", "the policy sets neither α nor a weight")
    if config.rules.profile == "solidity":
        if policy.weights:
            raise RefusedError("invalid", "the solidity profile has no user weights")
        if policy.fairness_alpha or policy.minimum_rates:
            raise RefusedError("invalid", "the solidity profile has no α-fairness or minimum rates")
    weighted, assured = _users(policy.weights), _users(policy.minimum_rates)
    if len(weighted) < len(policy.weights):
        raise RefusedError("invalid", "the policy weights a user twice")
    if len(assured) < len(policy.minimum_rates):
        raise RefusedError("invalid", "the policy gives a user two minimum rates")
    if len(others) >= MAX_POLICIES:
        raise RefusedError("limit", f"a network has at most {MAX_POLICIES} policies")
    if len(weighted) + sum(len(other.policy.weights) for other in others.values()) > MAX_WEIGHTS:
        raise RefusedError("limit", f"all policies together hold at most {MAX_WEIGHTS} weights")
    if len(assured) + sum(len(one.policy.minimum_rates) for one in others.values()) > MAX_WEIGHTS:
        raise RefusedError("limit", f"all policies together hold at most {MAX_WEIGHTS} minimums")
    for id, other in others.items():
        if policy.region is None or other.covers(policy.region):
            _require_apart(policy, id, other.policy)


def _require_apart(policy: Policy, id: str, other: Policy) -> None:
    if policy.alpha_inverse and other.alpha_inverse:
        raise RefusedError("conflict", f"policy {id} already sets α there")
    if policy.fairness_alpha and other.fairness_alpha:
        raise RefusedError("conflict", f"policy {id} already sets α-fairness there")
    weighted, assured = _users(policy.weights), _users(policy.minimum_rates)
    for weight in other.weights:
        if (weight.user, weight.home) in weighted:
            raise RefusedError("conflict", f"policy {id} already weights {weight.user}")
    for minimum in other.minimum_rates:
        if (minimum.user, minimum.home) in assured:
            raise RefusedError("conflict", f"policy {id} already gives {minimum.user} a minimum")


def note_in_force(draft: Draft, region: str, parameters_height: int, edge_height: int) -> None:
    """The region schedules from `edge_height` on under what was agreed at `parameters_height`."""
    for id, agreed in draft.config.policies.items():
        if (
            agreed.covers(region)
            and agreed.height <= parameters_height
            and region not in agreed.in_force
        ):
            confirmed = replace(agreed, in_force={**agreed.in_force, region: edge_height})
            draft.amend(policies={**draft.config.policies, id: confirmed})
