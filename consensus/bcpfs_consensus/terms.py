"""Moving from term to term. The validators take turns, and f + 1 pre-votes open the next one.

So the liars alone cannot end a term, and cannot prolong it against f + 1 honest nodes either. The
pre-votes are the term's proof, and whoever enters it shows them to all.
"""

from bcpfs_consensus.core import NEVER, Core, Term
from bcpfs_consensus.messages import PreVote
from bcpfs_ledger.ballots import Ballot, VoteQuorum
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.validators import in_order

_PRE_VOTE_HEARTBEATS = 2.5
"""How long one counts, so that doubts which were minutes apart do not add up."""


def trial_ballot(core: Core, term: int) -> Ballot:
    return Ballot(core.validators.era, term, core.candidate_of(term), 0, None, trial=True)


def enter(core: Core, proof: VoteQuorum | None) -> None:
    """From here on, nothing of an earlier term is acknowledged or locked. None begins an era."""
    core.promise(term_proof=proof, vote=None)
    core.present, core.leader, core.leader_heard_ms = Term(core.now_ms), None, core.now_ms
    core.pulse.note_alive(core.now_ms)
    for peer in core.peers.values():
        peer.heard_ms, peer.term_change = NEVER, None
    if proof is not None:
        core.failed_terms += 1
        core.send_early(core.others, core.status())


def learn(core: Core, proof: VoteQuorum | None) -> None:
    """Move to a later term of this era, or from its pre-votes to its mandate, on proof."""
    if proof is None or proof.ballot.era != core.validators.era:
        return
    ballot, term = proof.ballot, core.term
    if ballot.term > term:
        proof.verify(core.chain_id, core.validators)
        enter(core, proof)
    elif ballot.term == term > 0 and not ballot.trial and core.mandate is None:
        proof.verify(core.chain_id, core.validators)
        take_mandate(core, proof)


def take_mandate(core: Core, mandate: VoteQuorum) -> None:
    core.promise(term_proof=mandate)
    core.present.campaign = None
    core.present.elected_ms = core.present.waiting_since_ms = core.leader_heard_ms = core.now_ms


def call(core: Core) -> None:
    """Ask for the next term, often at first and then once a heartbeat."""
    present, key, timing = core.present, core.key, core.timing
    if key is None or core.now_ms < present.call_due_ms:
        return
    if present.calling_since_ms is None:
        present.calling_since_ms = core.now_ms
    pause_ms = max(core.now_ms - present.calling_since_ms, timing.retry_ms)
    present.call_due_ms = core.now_ms + min(pause_ms, timing.heartbeat_ms)
    ballot = trial_ballot(core, core.term + 1)
    signature = key.sign(core.chain_id, ballot.kind, encode(ballot))
    pre_vote = PreVote(ballot.era, ballot.term, signature)
    core.send_early(core.others, pre_vote)
    _count(core, core.name, pre_vote)


def stop_calling(core: Core) -> None:
    core.present.calling_since_ms = core.peers[core.name].pre_vote = None


def on_pre_vote(core: Core, sender: str, pre_vote: PreVote) -> None:
    validators = core.validators
    if pre_vote.era != validators.era or pre_vote.term <= core.term:
        core.tell_status(sender)
        return
    if pre_vote != core.peers[sender].pre_vote:
        ballot = trial_ballot(core, pre_vote.term)
        payload = encode(ballot)
        if not validators.has_signed(
            sender, core.chain_id, ballot.kind, payload, pre_vote.signature
        ):
            raise VerificationError("bad signature on a pre-vote")
    if core.term and sender == core.candidate:
        core.present.is_resigned, core.leader = True, None
    _count(core, sender, pre_vote)


def _count(core: Core, sender: str, pre_vote: PreVote) -> None:
    peer = core.peers[sender]
    peer.pre_vote, peer.pre_voted_ms = pre_vote, core.now_ms
    oldest_ms = core.now_ms - _PRE_VOTE_HEARTBEATS * core.timing.heartbeat_ms
    signatures = {
        name: one.signature
        for name, peer in core.peers.items()
        if (one := peer.pre_vote)
        and (one.era, one.term) == (pre_vote.era, pre_vote.term)
        and peer.pre_voted_ms >= oldest_ms
    }
    if len(signatures) >= core.validators.opening_quorum:
        enter(core, VoteQuorum(trial_ballot(core, pre_vote.term), in_order(signatures)))
