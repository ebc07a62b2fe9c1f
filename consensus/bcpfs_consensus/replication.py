"""Getting one block onto a quorum's disks: proposals, acknowledgements and heartbeats."""

from bcpfs_consensus import decision, deposition, early, finality, terms
from bcpfs_consensus.core import Core
from bcpfs_consensus.messages import Ack, Append, Entry, Locked, Status
from bcpfs_consensus.recovery import catchup
from bcpfs_ledger import merkle
from bcpfs_ledger.ballots import ACK, SignedProposal, acknowledgement
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.certificates import EARLY_RESULT, early_result
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.evidence import Equivocation, ForgedInput
from bcpfs_ledger.machine import ForgeryError, check_inputs


def can_propose(core: Core) -> bool:
    return core.leader == core.name and core.tail is None and core.key is not None


def propose(core: Core, transactions: tuple[Transaction, ...]) -> None:
    assert can_propose(core)
    block = Block(core.tip.height + 1, core.tip.block_hash, transactions)
    check_inputs(core.chain_id, core.tip.state, block, core.verified)
    propose_block(core, block)


def propose_block(core: Core, block: Block) -> None:
    mandate, key = core.mandate, core.key
    assert mandate is not None and key is not None
    payload = acknowledgement(core.validators.era, core.term, block.height, block.hash)
    proposal = SignedProposal(
        mandate, block.height, block.hash, key.sign(core.chain_id, ACK, payload)
    )
    entry = Entry(proposal, block)
    store_tail(core, entry)
    _send_append(core, entry)
    core.heartbeat_due_ms = core.now_ms + core.timing.heartbeat_ms


def _send_append(core: Core, entry: Entry) -> None:
    """A leader that crashes never leads this term again, so it may forget what it proposed."""
    append = Append(entry, core.tip.certificate)
    if core.careful_height < core.tip.height:
        core.send_early(core.others, append)
    else:
        core.broadcast(append)


def store_tail(core: Core, entry: Entry) -> None:
    if core.tail is None or core.tail.hash != entry.block.hash:
        core.tail = entry.block
        core.out.writes.append(entry.block)
    core.promise(proposal=entry.proposal, lock=None)
    core.lock_due_ms = None
    core.present.waiting_since_ms = core.pulse.proposed_ms = core.now_ms
    core.resend_due_ms = core.now_ms + core.timing.heartbeat_ms


def verify_proposal(core: Core, proposal: SignedProposal) -> None:
    """Check the mandate, the leader's signature, and that the mandate allows this block."""
    ballot = proposal.mandate.ballot
    held = core.promises.proposal
    if proposal.mandate == core.mandate or (held and proposal.mandate == held.mandate):
        proposal.verify_signature(core.chain_id, core.validators)
    else:
        proposal.verify(core.chain_id, core.validators)
    if proposal.height <= ballot.height:
        raise VerificationError(f"the leader was elected with block {proposal.height} certified")
    if proposal.height == ballot.height + 1 and ballot.tail not in (None, proposal.block_hash):
        raise VerificationError("the leader drops the block that it was elected with")


def verify_block(core: Core, proposal: SignedProposal, block: Block) -> None:
    """Check the place and the inputs of a verified proposal's block."""
    if (proposal.height, proposal.block_hash) != (block.height, block.hash):
        raise VerificationError("the proposal is for another block")
    if not core.tip.is_extended_by(block):
        raise VerificationError(f"block {block.height} does not extend the certified chain")
    if core.tail is not None and core.tail.hash == block.hash:
        return
    try:
        check_inputs(core.chain_id, core.tip.state, block, core.verified)
    except ForgeryError as error:
        forged = block.transactions[error.index]
        if forged.signer in core.validators.keys:
            path = merkle.path([tx.id for tx in block.transactions], error.index)
            deposition.accuse(
                core, ForgedInput(proposal.leader, proposal, block.header, forged, path)
            )
        raise


def _follow(core: Core, sender: str) -> None:
    """Take `sender` for the leader if it holds this term's mandate."""
    if core.mandate and core.candidate == sender and not core.present.is_resigned:
        core.leader, core.leader_heard_ms = sender, core.now_ms
        core.pulse.note_alive(core.now_ms)


def on_append(core: Core, sender: str, append: Append) -> None:
    """It is signed, so anyone may pass it on."""
    entry = append.entry
    proposal = entry.proposal
    if proposal.mandate.ballot.trial:
        raise VerificationError("pre-votes are no mandate")
    catchup.learn_height(core, sender, append.parent)
    terms.learn(core, proposal.mandate)
    if proposal.height > core.tip.height + 1 and (core.early is None or sender == core.candidate):
        core.early = (sender, append)
    is_current = (proposal.mandate.ballot.era, proposal.term) == (core.validators.era, core.term)
    if is_current:
        _follow(core, sender)
    if not is_current or proposal.height <= core.tip.height:
        if sender == proposal.leader:
            core.tell_status(sender)
    elif proposal.height == core.tip.height + 1 and not core.diverged_at:
        _accept(core, sender, entry)


def _accept(core: Core, sender: str, entry: Entry) -> None:
    proposal, held = entry.proposal, core.promises.proposal
    if held is not None and held.term == proposal.term:
        if held.block_hash != proposal.block_hash:
            expose(core, held, proposal.block_hash, proposal.signature)
        elif sender == held.leader:
            _acknowledge(core, held)
        return
    verify_proposal(core, proposal)
    verify_block(core, proposal, entry.block)
    if core.execution is not None and core.execution.block.hash != proposal.block_hash:
        return
    store_tail(core, entry)
    for name in core.others:
        if (ack := core.peers[name].ack) and ack.height == proposal.height:
            _compare_with_tail(core, ack)


def follow_up(core: Core) -> None:
    """Acknowledge a new tail; and once that has left, run the contracts while the others' come."""
    proposal = core.promises.proposal
    if proposal is not core.acknowledged and proposal is not None:
        core.acknowledged = proposal
        _acknowledge(core, proposal)
        finality.advance(core)
    elif core.tail is not None and core.rehearsal is None and not core.diverged_at:
        finality.executed(core, core.tail)


def _acknowledge(core: Core, proposal: SignedProposal) -> None:
    key, validators, own = core.key, core.validators, core.peers[core.name]
    if key is None or core.tail is None or proposal.term != core.term:
        return
    place = decision.place_of(proposal)
    if own.ack is None or decision.place_in(own.ack) != place:
        signature = result_signature = None
        if validators.fast_quorum > validators.quorum:
            signature = key.sign(core.chain_id, ACK, acknowledgement(*place))
        if wants_early := core.wants_early():
            early.note_wanted(core)
        if early.is_offered(core) and (execution := finality.executed(core, core.tail)):
            payload = early_result(proposal.term, execution.result)
            result_signature = key.sign(core.chain_id, EARLY_RESULT, payload)
        own.ack = Ack(*place, signature, proposal.signature, result_signature, wants_early)
    core.broadcast(own.ack)


def on_ack(core: Core, sender: str, ack: Ack) -> None:
    peer = core.peers[sender]
    if (ack.era, ack.term) == (core.validators.era, core.term):
        peer.heard_ms = core.now_ms
    if ack.wants_early:
        early.note_wanted(core)
    if ack.height > core.tip.height:
        peer.ack = ack
        _compare_with_tail(core, ack)
        if core.execution is None or core.wants_early():
            finality.advance(core)


def on_locked(core: Core, sender: str, locked: Locked) -> None:
    if locked.height > core.tip.height:
        core.peers[sender].locked = locked
        if core.execution is None:
            finality.advance(core)


def _compare_with_tail(core: Core, ack: Ack) -> None:
    held = core.promises.proposal
    if held is None or ack.block_hash == held.block_hash:
        return
    if (ack.era, ack.term, ack.height) == (core.validators.era, held.term, held.height):
        expose(core, held, ack.block_hash, ack.leader_signature)


def expose(core: Core, held: SignedProposal, block_hash: bytes, signature: bytes) -> None:
    """Accuse the leader of `held` if it signed another block for the same term and height."""
    if deposition.may_accuse(core, held.leader, Equivocation):
        other = SignedProposal(held.mandate, held.height, block_hash, signature)
        try:
            other.verify_signature(core.chain_id, core.validators)
        except VerificationError:
            return
        deposition.accuse(core, Equivocation(held.leader, held, other))


def on_status(core: Core, sender: str, status: Status) -> None:
    catchup.note_height(core, sender, status.height)
    proof = status.term_proof
    terms.learn(core, proof)
    if proof and (proof.ballot.era, proof.ballot.term) == (core.validators.era, core.term):
        core.peers[sender].heard_ms = core.now_ms
        if status.leading:
            _follow(core, sender)
    if status.leading and not core.is_leader:
        core.tell_status(sender)


def tick(core: Core) -> None:
    """While the tail stays uncertified, repeat what others may have missed."""
    if core.tail is None:
        return
    if core.now_ms >= core.resend_due_ms:
        core.resend_due_ms = core.now_ms + core.timing.heartbeat_ms
        if (entry := core.entry) is not None:
            if core.is_leader:
                _send_append(core, entry)
            _acknowledge(core, entry.proposal)
            decision.announce_lock(core, entry.proposal)
        finality.endorse(core)
    finality.advance(core)
