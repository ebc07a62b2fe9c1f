"""The policies as one operator's consumer sees them: those agreed, and those it has voted for."""

from collections.abc import Mapping
from dataclasses import dataclass

from bcpfs_contracts.global_chain.calls import Policy, SetPolicy
from bcpfs_contracts.global_chain.config import NetworkConfig
from bcpfs_node.a1.policy_type import PolicyStatus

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
        tally = ""
        if number is not None:
            votes = sum(config.proposals[number].votes.values())
            tally = f"proposal {number} has {votes} of {config.validators.quorum} votes"
        if agreed is None or agreed.policy != policy:
            is_open = SetPolicy(id, policy) in self.supported(id).values()
            return PolicyStatus("NOT_ENFORCED", tally, "OTHER_REASON", number) if is_open else GONE
        regions = [region for region in config.regions if agreed.covers(region)]
        if waiting := [region for region in regions if region not in agreed.in_force]:
            detail = f"agreed, and on its way to {', '.join(waiting)}"
            return PolicyStatus("NOT_ENFORCED", detail, "OTHER_REASON", number, agreed.in_force)
        detail = f"in force until a quorum deletes it: {tally}" if tally else "in force"
        return PolicyStatus("ENFORCED", detail, None, number, agreed.in_force)
