"""The bodies of requests and answers about members, votes and evidence."""

from typing import Literal, Self

from bcpfs_contracts.common.genesis import Fairness, Mode
from bcpfs_contracts.global_chain.calls import Motion
from bcpfs_contracts.global_chain.config import MemberStatus, OpenProposal, RegionPlan
from bcpfs_contracts.global_chain.events import ProposalClosed, ProposalOutcome, ProvedOffence
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_node.schema.core import Input, View


class Operator(View, frozen=True):
    name: str
    id: int
    key: bytes
    address: str
    price: int
    status: MemberStatus
    barred: bool


class Spectrum(View, frozen=True):
    """A region's bandwidth by operator, as the global chain has decided it."""

    name: str
    bandwidth_hz: dict[str, int]
    joining: dict[str, int]
    """Of the operators still catching up with its chain."""
    mode: Mode = "paper"
    fairness: Fairness = "users"
    voted_shares_ppm: dict[str, int] = {}  # noqa: RUF012
    """The operators who are not named divide the rest by their spectrum."""

    @classmethod
    def of(cls, name: str, plan: RegionPlan) -> Self:
        return cls(name, plan.holdings, plan.joining, plan.mode, plan.fairness, plan.shares_ppm)


class Network(View, frozen=True):
    height: int
    quorum: int
    operators: list[Operator]
    regions: list[Spectrum]

    @classmethod
    def of(cls, height: int, state: GlobalState) -> Self:
        agreed = state.config
        return cls(
            height,
            state.validators.quorum,
            [
                Operator(k, one.id, one.key, one.address, one.price, one.status, k in agreed.bars)
                for k, one in agreed.operators.items()
            ],
            [Spectrum.of(k, plan) for k, plan in agreed.regions.items()],
        )


class Proposal(View, frozen=True):
    id: int
    proposer: str
    motion: Motion
    votes: dict[str, bool]
    status: Literal["open"] | ProposalOutcome
    reason: str | None = None
    """Why one that had its quorum failed."""
    closed_at: int | None = None
    """The global height."""

    @classmethod
    def open(cls, id: int, proposal: OpenProposal) -> Self:
        return cls(id, proposal.proposer, proposal.motion, proposal.votes, "open")

    @classmethod
    def closed(cls, height: int, event: ProposalClosed) -> Self:
        named = (event.proposal, event.proposer, event.motion)
        return cls(*named, event.votes, event.verdict, event.reason, height)


class Proposals(View, frozen=True):
    quorum: int
    proposals: list[Proposal]
    next_height: int | None = None
    """Pass it as `from_height` for the next page."""


class NewProposal(Input, frozen=True):
    motion: Motion


class NewVote(Input, frozen=True):
    approve: bool


class Finding(View, frozen=True):
    offender: str
    chain: str
    kind: str
    height: int
    """Of the offence, on its chain."""
    reporter: str
    recorded_at: int
    """The global height."""
    evidence: ProvedOffence


class Findings(View, frozen=True):
    barred: list[str]
    """Who may not lead now."""
    evidence: list[Finding]
    """All that was ever accepted, lifted or not."""


class Adoption(View, frozen=True):
    protocol: int
    """The version in force on the global chain."""
    newest: int
    """That this node knows."""
    consenting: list[str]
    """The members whose consent to the next version this node holds."""
    quorum: int
