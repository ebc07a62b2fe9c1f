"""Which of a policy's minimum rates are not being met, by the regions' certified averages."""

from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from bcpfs_contracts.edge_chain.scheduling import Averages, mean_bps
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.global_chain.calls import Policy
from bcpfs_node.a1.policy_type import PolicyStatus, UnmetMinimum


def unmet_in(policy: Policy, region: str, state: EdgeState) -> Iterator[UnmetMinimum]:
    for minimum in policy.minimum_rates:
        user = state.registry.by_name.get(minimum.user)
        if user is None or user.home != minimum.home:
            continue
        place = state.registry.ids.searchsorted([user.id])
        own = Averages(*(column[place] for column in state.averages))
        # One that has never had anything to send has not been let down.
        if own.gathered[0] and (got_bps := int(mean_bps(own)[0])) < minimum.rate_bps:
            yield UnmetMinimum(user.name, user.home, region, minimum.rate_bps, got_bps)


def with_minimums(
    status: PolicyStatus, policy: Policy, seen: Mapping[str, list[UnmetMinimum]]
) -> PolicyStatus:
    """The policy is enforced all the same: the scheduler does what a home's share allows."""
    if not policy.minimum_rates or status.enforce_status != "ENFORCED":
        return status
    regions = status.in_force_from or {}
    unmet = [one for region in regions for one in seen.get(region, ())]
    notes = [status.detail]
    if unmet:
        notes.append(f"minimum rates not met: {len(unmet)} of {len(policy.minimum_rates)}")
    if unseen := [region for region in regions if region not in seen]:
        notes.append(f"this node cannot see the rates in {', '.join(unseen)}")
    return replace(status, detail="; ".join(notes), unmet_minimums=unmet)
