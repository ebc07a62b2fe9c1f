"""Giving a term its leader. All show the candidate their tails, and vote on what it makes of them.

The votes are a mandate that names the inherited block. It stands in for the tails from then on, so
a proposal proves itself with one quorum of signatures, however many terms lie behind it.
"""

from bcpfs_consensus import decision, deposition, inheritance, replication, terms
from bcpfs_consensus.core import Campaign, Core
from bcpfs_consensus.messages import SignedTail, Tail, TermChange, VoteRequest, VoteResponse
from bcpfs_consensus.recovery import catchup
from bcpfs_ledger.ballots import ACK, Ballot, VoteQuorum, acknowledgement
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.keys import SigningKey
from bcpfs_ledger.validators import in_order

TAIL = b"tail"
_MAX_LAG_BLOCKS = 16
"""An older tail counts for nothing: its signer may since have lost its disk, and its promise."""


def tick(core: Core) -> None:
    """Do whatever is due. It may be called at any time."""
    while True:
        present = core.present
        deposition.review(core)
        if deposition.wants_another(core):
            terms.call(core)
        else:
            terms.stop_calling(core)
        if core.present is present:
            break
    if core.is_leader:
        _beat(core)
    elif core.term and core.mandate is None and not present.is_resigned and (key := core.key):
        _take_part(core, key)


def _beat(core: Core) -> None:
    core.leader_heard_ms = core.now_ms
    if core.now_ms >= core.heartbeat_due_ms:
        core.heartbeat_due_ms = core.now_ms + core.timing.heartbeat_ms
        core.send_early(core.others, core.status())


def _take_part(core: Core, key: SigningKey) -> None:
    present, candidate = core.present, core.candidate
    if candidate == core.name and present.campaign is None:
        _try_stand(core, key)
    elif core.now_ms >= present.repeat_due_ms:
        present.repeat_due_ms = core.now_ms + core.timing.heartbeat_ms / 2
        if present.campaign is not None:
            votes = present.campaign.votes
            core.broadcast(present.campaign.request, (n for n in core.others if n not in votes))
        elif present.vote is None and not deposition.is_shunned(core, candidate):
            core.send(candidate, term_change(core, key))


def term_change(core: Core, key: SigningKey) -> TermChange:
    promises = core.promises
    assert promises.term_proof is not None
    tail = Tail(core.validators.era, core.term, core.tip.height, promises.proposal, promises.lock)
    signed = SignedTail(core.name, tail, key.sign(core.chain_id, TAIL, encode(tail)))
    block = core.tail if promises.proposal else None
    return TermChange(signed, promises.term_proof, core.tip.certificate, block)


def _verify_tail(core: Core, signed: SignedTail) -> None:
    tail, validators = signed.tail, core.validators
    if (tail.era, tail.term) != (validators.era, core.term):
        raise VerificationError(f"a tail that is not for term {core.term}")
    if not validators.has_signed(
        signed.signer, core.chain_id, TAIL, encode(tail), signed.signature
    ):
        raise VerificationError(f"bad signature by {signed.signer!r} on its tail")
    proposal, lock = tail.proposal, tail.lock
    if proposal is None:
        return
    if proposal.height != tail.height + 1 or proposal.term >= tail.term:
        raise VerificationError("a tail with a proposal of another height, or too late a term")
    if proposal != core.promises.proposal:
        replication.verify_proposal(core, proposal)
    if lock is not None:
        payload = acknowledgement(*decision.place_of(proposal))
        validators.verify_quorum(core.chain_id, ACK, payload, lock.signatures)


def on_term_change(core: Core, sender: str, change: TermChange) -> None:
    tail, peer = change.signed.tail, core.peers[sender]
    if change.signed.signer != sender:
        raise VerificationError("another operator's tail")
    catchup.learn_height(core, sender, change.certificate)
    terms.learn(core, change.term_proof)
    if (tail.era, tail.term) != (core.validators.era, core.term) or core.mandate is not None:
        core.tell_status(sender)
        return
    peer.heard_ms = core.now_ms
    if core.candidate == core.name and core.promises.vote is None and change != peer.term_change:
        _verify_tail(core, change.signed)
        peer.term_change = change


def _usable(core: Core, key: SigningKey) -> list[TermChange]:
    """The tails that we have caught up with and hold sound blocks for, if they could be enough."""
    height = core.tip.height
    changes = {
        name: change
        for name in core.others
        if (change := core.peers[name].term_change)
        and 0 <= height - change.signed.tail.height <= _MAX_LAG_BLOCKS
    }
    if len(changes) + 1 < core.validators.quorum:
        return []
    usable = [term_change(core, key)]
    for name, change in changes.items():
        proposal = change.signed.tail.proposal
        try:
            if proposal is not None and proposal.height > height:
                if change.block is None:
                    raise VerificationError("a tail without its block")
                replication.verify_block(core, proposal, change.block)
            usable.append(change)
        except VerificationError as error:
            core.peers[name].term_change = None
            deposition.note_offence(core, name, str(error))
    return usable


def _try_stand(core: Core, key: SigningKey) -> None:
    changes, height, proof = _usable(core, key), core.tip.height, core.promises.term_proof
    tails = [change.signed for change in changes]
    rivals = inheritance.rival_proposals(tails, height)
    if len(rivals) > 1:
        replication.expose(core, rivals[0], rivals[1].block_hash, rivals[1].signature)
    while liar := inheritance.discredited(tails, height):
        tails = [signed for signed in tails if signed.signer != liar]
    if len(tails) < core.validators.quorum or proof is None:
        return
    block_hash = inheritance.inherited(tails, height)
    block = next((one.block for one in changes if one.block and one.block.hash == block_hash), None)
    ballot = Ballot(core.validators.era, core.term, core.name, height, block_hash)
    request = VoteRequest(ballot, proof, core.tip.certificate, tuple(tails))
    core.promise(vote=core.name)
    own = key.sign(core.chain_id, ballot.kind, encode(ballot))
    campaign = core.present.campaign = Campaign(request, block, {core.name: own})
    core.present.repeat_due_ms = core.now_ms + core.timing.heartbeat_ms / 2
    core.broadcast(request)
    _count(core, campaign)


def on_vote_request(core: Core, sender: str, request: VoteRequest) -> None:
    ballot = request.ballot
    if ballot.candidate != sender or ballot.trial:
        raise VerificationError("a vote request that is not its own candidacy")
    catchup.learn_height(core, sender, request.certificate)
    terms.learn(core, request.term_proof)
    present, key = core.present, core.key
    if (ballot.era, ballot.term) != (core.validators.era, core.term) or not core.term:
        core.tell_status(sender)
        return
    if sender != core.candidate_of(ballot.term):
        raise VerificationError(f"it stands in term {ballot.term}, which is not its turn")
    # Once a quorum has left the old terms, they can certify one more block at most.
    is_stale = core.tip.height > ballot.height + 1
    if key and core.promises.vote is None and not (is_stale or deposition.is_shunned(core, sender)):
        _verify_ballot(core, request)
        # One ballot, not just one candidate: a term with two mandates could inherit two blocks.
        core.promise(vote=sender)
        present.vote = VoteResponse(ballot, key.sign(core.chain_id, ballot.kind, encode(ballot)))
    if present.vote is not None:
        core.send(sender, present.vote)


def _verify_ballot(core: Core, request: VoteRequest) -> None:
    ballot, certificate, tails = request.ballot, request.certificate, request.tails
    if ballot.height != (certificate.result.height if certificate else 0):
        raise VerificationError(f"no certificate for the claimed height {ballot.height}")
    if certificate is not None and ballot.height > core.tip.height:
        core.tip.lineage.verify(certificate)
    if not core.validators.quorum <= len({signed.signer for signed in tails}) == len(tails):
        raise VerificationError("it stands without a quorum of tails")
    for signed in tails:
        if signed.tail.height > ballot.height:
            raise VerificationError(f"its log is shorter than that of {signed.signer!r}")
        if signed.tail.height < ballot.height - _MAX_LAG_BLOCKS:
            raise VerificationError(f"the tail of {signed.signer!r} is too old")
        _verify_tail(core, signed)
    if inheritance.discredited(tails, ballot.height):
        raise VerificationError("it counts the tail of a leader that gave out two blocks")
    if ballot.tail != inheritance.inherited(tails, ballot.height):
        raise VerificationError("its ballot names another block than the tails leave it")


def on_vote(core: Core, sender: str, vote: VoteResponse) -> None:
    campaign = core.present.campaign
    if campaign is None or vote.ballot != campaign.request.ballot or sender in campaign.votes:
        return
    kind, payload = vote.ballot.kind, encode(vote.ballot)
    if not core.validators.has_signed(sender, core.chain_id, kind, payload, vote.signature):
        raise VerificationError("bad signature on a vote")
    campaign.votes[sender] = vote.signature
    _count(core, campaign)


def _count(core: Core, campaign: Campaign) -> None:
    if len(campaign.votes) < core.validators.quorum:
        return
    terms.take_mandate(core, VoteQuorum(campaign.request.ballot, in_order(campaign.votes)))
    block = _first_block(core, campaign.block)
    is_tied = block and core.execution and core.execution.block.hash != block.hash
    if core.key is None or is_tied:
        return
    core.leader, core.heartbeat_due_ms = core.name, 0
    for name in core.others:
        core.peers[name].heard_ms = core.now_ms
    _beat(core)
    if block is not None:
        replication.propose_block(core, block)


def _first_block(core: Core, inherited: Block | None) -> Block | None:
    """A block of an earlier term is decided only by acknowledgements given in this one."""
    return inherited if inherited and inherited.height > core.tip.height else core.tail
