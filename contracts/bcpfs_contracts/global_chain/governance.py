"""Proposals and votes. A motion is enacted in the block that brings it a quorum of the members."""

from collections.abc import Callable

from msgspec.structs import replace

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.global_chain import accountability, calls, limits, membership, policy
from bcpfs_contracts.global_chain.config import OpenProposal
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.events import ProposalClosed, ProposalOutcome, Proposed, Voted
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.encoding import encode

MAX_OPEN_PROPOSALS = 16
"""Of one proposer."""

Enact = Callable[[], None]


def _prepare(draft: Draft, motion: calls.Motion) -> Enact:
    """Refuse a motion that cannot be carried out now, or return the step that does it."""
    match motion:
        case calls.AdmitOperator():
            return membership.admit(draft, motion)
        case calls.RemoveOperator():
            return membership.remove(draft, motion.operator)
        case calls.RotateKey():
            return membership.rotate_key(draft, motion)
        case calls.AddRegion():
            return membership.add_region(draft, motion)
        case calls.AssignSpectrum():
            return membership.assign_spectrum(draft, motion)
        case calls.LiftBar():
            return accountability.lift_bar(draft, motion.operator)
        case calls.SetPolicy():
            return policy.set_policy(draft, motion)
        case calls.SetRules():
            return policy.set_rules(draft, motion)
        case calls.SetShares():
            return policy.set_shares(draft, motion)


def propose(draft: Draft, proposer: str, motion: calls.Motion) -> None:
    config = draft.config
    for id, proposal in config.proposals.items():
        if proposal.motion == motion:
            return vote(draft, proposer, calls.Vote(id, approve=True))
    _prepare(draft, motion)
    own = sum(proposal.proposer == proposer for proposal in config.proposals.values())
    if own >= MAX_OPEN_PROPOSALS:
        raise RefusedError("limit", f"{proposer} has {own} proposals open: withdraw one first")
    limits.require_room_for_motion(draft, proposer, motion)
    id, proposal = config.last_proposal + 1, OpenProposal(proposer, motion, {proposer: True})
    verdict = _verdict(draft, proposal)
    draft.amend(last_proposal=id)
    limits.note_proposed(draft, proposer, motion)
    draft.events.append(Proposed(id, proposer, motion))
    return _record(draft, id, proposal, proposer, verdict)


def call_for(state: GlobalState, proposer: str, motion: calls.Motion) -> calls.Propose | calls.Vote:
    """For a node, before it signs: a large motion is stored by all even if it is refused."""
    if len(encode(motion)) > limits.SMALL_MOTION_BYTES and proposer in state.validators.keys:
        for id, proposal in state.config.proposals.items():
            if proposal.motion == motion:
                return calls.Vote(id, approve=True)
        propose(Draft(state, height=0), proposer, motion)
    return calls.Propose(motion)


def vote(draft: Draft, voter: str, call: calls.Vote) -> None:
    proposal = draft.config.proposals.get(call.proposal)
    if proposal is None and 0 < call.proposal <= draft.config.last_proposal:
        raise RefusedError("stale", f"proposal {call.proposal} is closed")
    if proposal is None:
        raise RefusedError("unknown", f"unknown proposal {call.proposal}")
    proposal = replace(proposal, votes={**proposal.votes, voter: call.approve})
    proposal = _handed_on(draft, proposal)
    _record(draft, call.proposal, proposal, voter, _verdict(draft, proposal))


def _handed_on(draft: Draft, proposal: OpenProposal) -> OpenProposal:
    """Or an operator could propose its own removal, and withdraw it after each vote, for ever."""
    if proposal.votes[proposal.proposer] or not draft.config.is_limited:
        return proposal
    members = draft.config.validators.keys
    heirs = (name for name, approve in proposal.votes.items() if approve and name in members)
    return replace(proposal, proposer=next(heirs, proposal.proposer))


def _verdict(draft: Draft, proposal: OpenProposal) -> ProposalOutcome | None:
    """Refuses a deciding vote that comes while another change of members is under way."""
    validators = draft.config.validators
    votes = [approve for name, approve in proposal.votes.items() if name in validators.keys]
    if not proposal.votes[proposal.proposer]:
        return "withdrawn"
    if votes.count(False) > len(validators.members) - validators.quorum:
        return "rejected"
    if votes.count(True) < validators.quorum:
        return None
    membership.require_turn(draft, proposal.motion)
    return "enacted"


def _record(
    draft: Draft, id: int, proposal: OpenProposal, voter: str, verdict: ProposalOutcome | None
) -> None:
    draft.events.append(Voted(id, voter, proposal.votes[voter]))
    draft.amend(proposals={**draft.config.proposals, id: proposal})
    if verdict is None:
        return
    reason = None
    if verdict == "enacted":
        try:
            _prepare(draft, proposal.motion)()
            limits.note_enacted(draft, proposal.proposer, proposal.motion)
        except RefusedError as error:
            verdict, reason = "failed", str(error)
    _close(draft, id, verdict, reason)
    for other, one in draft.config.proposals.items():
        if one.proposer not in draft.config.validators.keys:
            _close(draft, other, "withdrawn")


def _close(draft: Draft, id: int, verdict: ProposalOutcome, reason: str | None = None) -> None:
    proposals = dict(draft.config.proposals)
    closed = proposals.pop(id)
    draft.amend(proposals=proposals)
    draft.events.append(
        ProposalClosed(id, closed.proposer, closed.motion, closed.votes, verdict, reason)
    )
