"""The policies as one operator's consumer sees them: those agreed, and those it has voted for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from bcpfs_contracts.edge_chain.scheduling import Averages, mean_bps
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.global_chain.calls import Policy, SetPolicy
from bcpfs_contracts.global_chain.config import NetworkConfig
from bcpfs_node.a1.policy_type import PolicyStatus, UnmetMinimum

GONE = PolicyStatus("NOT_ENFORCED", "deleted, or voted down", "OTHER_REASON")


@dataclass(frozen=True)
class PolicyView:
    config: NetworkConfig
    operator: str
    own: Mapping[str, Policy]
    """For a RIC, those that it has put. It sees them as it put them, whatever became of them."""

    def supported(self, id: str | None = None) -> dict[int, SetPolicy]:
        """The open motions on one policy, or on any, that have our vote, oldest first."""
        return {
            number: proposal.motion
            for number, proposal in self.config.proposals.items()
            if isinstance(proposal.motion, SetPolicy)
            and proposal.votes.get(self.operator)
            and id in (None, proposal.motion.id)
        }

    def policies(self) -> dict[str, Policy]:
        agreed = {id: one.policy for id, one in self.config.policies.items()}
        return agreed | {one.id: one.policy for one in self.supported().values() if one.policy}

    def policy(self, id: str) -> Policy | None:
        return self.own.get(id) or self.policies().get(id)

    def status(self, id: str) -> PolicyStatus | None:
        config, policy = self.config, self.policy(id)
        if policy is None:
            return None
        agreed, number = config.policies.get(id), max(self.supported(id), default=None)
        count = ""
        if number is not None:
            votes = sum(config.proposals[number].votes.values())
            count = f"proposal {number} has {votes} of {config.validators.quorum} votes"
        if agreed is None or agreed.policy != policy:
            is_open = SetPolicy(id, policy) in self.supported(id).values()
            return PolicyStatus("NOT_ENFORCED", count, "OTHER_REASON", number) if is_open else GONE
        regions = [region for region in config.regions if agreed.covers(region)]
        if waiting := [region for region in regions if region not in agreed.in_force]:
            detail = f"agreed, and on its way to {', '.join(waiting)}"
            return PolicyStatus("NOT_ENFORCED", detail, "OTHER_REASON", number, agreed.in_force)
        detail = f"in force until a quorum deletes it: {count}" if count else "in force"
        return PolicyStatus("ENFORCED", detail, None, number, agreed.in_force)


def unmet_in(policy: Policy, region: str, state: EdgeState) -> Iterator[UnmetMinimum]:
    """The policy's minimum rates that are not being met, by the region's certified averages."""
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
