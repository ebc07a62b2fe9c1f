"""Getting one block onto a quorum's disks: proposals, acknowledgements and heartbeats."""

from consensus import catchup, finality
from consensus.core import NEVER, Core
from consensus.messages import Ack, Append, Proposal, Status
from ledger import merkle
from ledger.ballots import ACK, Stamp, acknowledgement
from ledger.blocks import Block, Transaction
from ledger.errors import VerificationError
from ledger.evidence import Equivocation, ForgedInput
from ledger.machine import ForgeryError, check_inputs


def can_propose(core: Core) -> bool:
    return core.is_leader and core.tail is None and core.key is not None


def propose(core: Core, transactions: tuple[Transaction, ...]) -> None:
    assert can_propose(core)
    block = Block(core.tip.height + 1, core.tip.block_hash, transactions)
    check_inputs(core.chain_id, core.tip.state, block, core.verified)
    _propose(core, block)


def propose_tail_again(core: Core) -> None:
    """A block of an earlier term is committed only by acknowledgements given in this one."""
    assert core.tail is not None
    _propose(core, core.tail)


def _propose(core: Core, block: Block) -> None:
    mandate, key = core.promises.term_proof, core.key
    assert mandate is not None and key is not None
    payload = acknowledgement(core.validators.era, core.term, block.height, block.hash)
    stamp = Stamp(mandate, block.height, block.hash, key.sign(core.chain_id, ACK, payload))
    proposal = Proposal(stamp, block)
    store_tail(core, proposal)
    core.broadcast(Append(proposal, core.tip.certificate))
    core.heartbeat_due_ms = core.now_ms + core.timing.heartbeat_ms
    finality.advance(core)


def store_tail(core: Core, proposal: Proposal) -> None:
    if core.tail is None or core.tail.hash != proposal.block.hash:
        core.tail = proposal.block
        core.out.writes.append(proposal.block)
    core.promise(stamp=proposal.stamp)
    core.resend_due_ms = core.now_ms + core.timing.heartbeat_ms


def verify_proposal(core: Core, proposal: Proposal) -> None:
    """Check the mandate, the stamp, the block's place, what the mandate binds, and the inputs."""
    stamp, block = proposal.stamp, proposal.block
    ballot = stamp.mandate.ballot
    if stamp.mandate == core.promises.term_proof and not ballot.trial:
        stamp.verify_signature(core.chain_id, core.validators)
    else:
        stamp.verify(core.chain_id, core.validators)
    if (stamp.height, stamp.block_hash) != (block.height, block.hash):
        raise VerificationError("the stamp is for another block")
    if not core.tip.is_extended_by(block) or block.height <= ballot.height:
        raise VerificationError(f"block {block.height} does not extend the certified chain")
    if block.height == ballot.height + 1 and ballot.tail not in (None, block.hash):
        raise VerificationError("the leader drops the block that it was elected with")
    try:
        check_inputs(core.chain_id, core.tip.state, block, core.verified)
    except ForgeryError as error:
        forged = block.transactions[error.index]
        if forged.signer in core.validators.keys:
            path = merkle.path([tx.id for tx in block.transactions], error.index)
            core.accuse(ForgedInput(stamp.leader, stamp, block.header, forged, path))
        raise


def _follow(core: Core, sender: str) -> bool:
    """Take `sender` for the leader if it holds this term's mandate."""
    proof = core.promises.term_proof
    if proof is None or proof.ballot.trial or proof.ballot.candidate != sender:
        return False
    if core.resigned_term != core.term:
        core.leader, core.opened_ms = sender, NEVER
        core.leader_heard_ms = core.peer(sender).turn_ms = core.now_ms
        if not core.is_shunned(sender):
            core.campaign = None
            core.wait_for_leader()
    return True


def on_append(core: Core, sender: str, append: Append) -> None:
    proposal = append.proposal
    stamp = proposal.stamp
    catchup.learn_height(core, sender, append.parent)
    if stamp.height > core.tip.height + 1:
        core.early = (sender, append)
    core.learn_term(stamp.mandate)
    is_current = (stamp.mandate.ballot.era, stamp.term) == (core.validators.era, core.term)
    if not is_current or not _follow(core, sender) or stamp.height <= core.tip.height:
        core.send(sender, core.status())
        return
    if stamp.height > core.tip.height + 1 or core.diverged_at:
        return
    _accept(core, sender, proposal)


def _accept(core: Core, leader: str, proposal: Proposal) -> None:
    stamp, held = proposal.stamp, core.promises.stamp
    if stamp.leader != leader:
        raise VerificationError("a proposal under another operator's mandate")
    if held is not None and held.term == stamp.term:
        if held.block_hash != stamp.block_hash:
            expose(core, held, stamp.block_hash, stamp.signature)
            raise VerificationError("a second proposal for one term and height")
        stamp = held
    else:
        verify_proposal(core, proposal)
        if core.promises.commit and core.tail and core.tail.hash != stamp.block_hash:
            return
        store_tail(core, proposal)
        for name in core.others:
            _compare_with_tail(core, core.peer(name).ack)
    _acknowledge(core, stamp)
    finality.advance(core)


def _acknowledge(core: Core, stamp: Stamp) -> None:
    key, era = core.key, core.validators.era
    own = core.peer(core.name).ack
    wanted = (era, stamp.term, stamp.height, stamp.block_hash)
    if own is not None and (own.era, own.term, own.height, own.block_hash) == wanted:
        core.broadcast(own)
    elif key is not None:
        ack = Ack(*wanted, key.sign(core.chain_id, ACK, acknowledgement(*wanted)), stamp.signature)
        core.peer(core.name).ack = ack
        core.broadcast(ack)


def on_ack(core: Core, sender: str, ack: Ack) -> None:
    peer = core.peer(sender)
    if (ack.era, ack.term) == (core.validators.era, core.term):
        peer.heard_ms = core.now_ms
    if ack.height > core.tip.height:
        peer.ack = ack
        _compare_with_tail(core, ack)
        finality.advance(core)


def _compare_with_tail(core: Core, ack: Ack | None) -> None:
    held = core.promises.stamp
    if ack is None or held is None or ack.block_hash == held.block_hash:
        return
    if (ack.era, ack.term, ack.height) == (core.validators.era, held.term, held.height):
        expose(core, held, ack.block_hash, ack.leader_signature)


def expose(core: Core, held: Stamp, block_hash: bytes, signature: bytes) -> None:
    """Accuse the leader of `held` if it signed another block for the same term and height."""
    if core.may_accuse(held.leader, Equivocation):
        other = Stamp(held.mandate, held.height, block_hash, signature)
        try:
            other.verify_signature(core.chain_id, core.validators)
        except VerificationError:
            return
        core.accuse(Equivocation(held.leader, held, other))


def on_status(core: Core, sender: str, status: Status) -> None:
    core.peer(sender).status = status
    catchup.note_height(core, sender, status.height)
    proof = status.term_proof
    core.learn_term(proof)
    if proof and (proof.ballot.era, proof.ballot.term) == (core.validators.era, core.term):
        core.peer(sender).heard_ms = core.now_ms
        if status.leading:
            _follow(core, sender)
    if status.leading and not core.is_leader:
        core.send(sender, core.status())


def tick(core: Core) -> None:
    """While the tail stays uncertified, repeat what others may have missed."""
    if core.tail is None or core.now_ms < core.resend_due_ms:
        return
    core.resend_due_ms = core.now_ms + core.timing.heartbeat_ms
    proposal = core.proposal
    if core.promises.commit is not None:
        finality.announce(core)
    elif core.is_leader and proposal is not None:
        core.broadcast(Append(proposal, core.tip.certificate))
    elif (ack := core.peer(core.name).ack) and ack.height > core.tip.height:
        core.broadcast(ack)
