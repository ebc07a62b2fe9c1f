"""Which block a new leader must propose first: Raft's election restriction, in spite of liars.

Every proposal in the tails has a mandate, whose voters applied this rule. So if a block was decided
before the highest term among them, that term can have proposed no other, and only the highest term
matters. Any q tails hold an honest one from among those who decided.

- That term has one block: take it.
- It has several, and one has a lock: take that. No other can have had a quorum.
- It has several, and no lock: none was decided by locks, and its leader is a liar. Among q tails of
  the others, a block with a fast quorum has the majority: take the one that most hold.
"""

from collections import Counter
from collections.abc import Sequence

from bcpfs_consensus.messages import SignedTail
from bcpfs_ledger.ballots import SignedProposal


def _latest(tails: Sequence[SignedTail], height: int) -> list[tuple[SignedProposal, bool]]:
    """The highest term's proposals above `height`, one for each holder, and which are locked."""
    held = [
        (tail.proposal, tail.lock is not None)
        for tail in (signed.tail for signed in tails)
        if tail.proposal is not None and tail.height == height
    ]
    term = max((proposal.term for proposal, _ in held), default=0)
    return [(proposal, is_locked) for proposal, is_locked in held if proposal.term == term]


def rival_proposals(tails: Sequence[SignedTail], height: int) -> list[SignedProposal]:
    """One for each block of the highest term. More than one convict its leader."""
    return list({proposal.block_hash: proposal for proposal, _ in _latest(tails, height)}.values())


def discredited(tails: Sequence[SignedTail], height: int) -> str | None:
    """The signer whose tail must be left out before the rest can be trusted, if there is one."""
    rivals = rival_proposals(tails, height)
    if len(rivals) < 2 or any(is_locked for _, is_locked in _latest(tails, height)):
        return None
    return next((one.signer for one in tails if one.signer == rivals[0].leader), None)


def inherited(tails: Sequence[SignedTail], height: int) -> bytes | None:
    """The block's hash, from a quorum of verified tails of which none is discredited."""
    latest = _latest(tails, height)
    locked = [proposal.block_hash for proposal, is_locked in latest if is_locked]
    holders = Counter(locked or [proposal.block_hash for proposal, _ in latest])
    return max(holders, key=lambda block_hash: (holders[block_hash], block_hash), default=None)
