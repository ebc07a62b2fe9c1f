"""From a decision to a certificate. `endorse` is the only place that signs a result."""

from bcpfs_consensus import decision, deposition, early, membership
from bcpfs_consensus.core import Core
from bcpfs_consensus.messages import Endorse
from bcpfs_consensus.outbox import Certified, Diverged
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.certificates import RESULT, Certificate
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.errors import HaltedError, VerificationError
from bcpfs_ledger.evidence import DoubleSigning, SignedResult, WrongResult
from bcpfs_ledger.machine import Execution, Tip, as_certified, execute


def advance(core: Core) -> None:
    """Take the tail as far as what the peers have said allows."""
    if core.tail is None or core.diverged_at:
        return
    if core.execution is None and decision.try_decide(core, core.tail):
        core.execution = executed(core, core.tail)
        endorse(core)
    if core.execution is not None:
        _try_certify(core, core.execution)
    if core.execution is not None:
        early.try_certify(core, core.execution)


def executed(core: Core, block: Block) -> Execution | None:
    """The contracts are pure, so running them before a decision changes nothing.

    If they raise, the replica signs nothing more, like one that has diverged. The block stays its
    tail, to be run again after a restart; or a peer that got past it supplies a certified state.
    """
    if core.halt is not None:
        return None
    if core.rehearsal is None or core.rehearsal.block.hash != block.hash:
        try:
            core.rehearsal = execute(core.machine, core.tip.state, block)
        except HaltedError as error:
            core.diverged_at, core.halt = block.height, error
            core.out.notices.append(error)
            return None
    return core.rehearsal


def endorse(core: Core) -> None:
    """Sign the decided tail's result, unless another has been signed at its height or above."""
    key, signed = core.key, core.promises.signed
    if key is None or core.execution is None:
        return
    result = core.execution.result
    if signed != result:
        if signed is not None and signed.height >= result.height:
            # Perhaps by the release before this one. That result can get no certificate, since a
            # quorum had upgraded, and the right one may need our signature.
            is_correction = signed.block_hash == result.block_hash
            if not (is_correction and core.execution.state.adopted_at == result.height):
                return
        if core.is_routine:
            core.promise_lazily(signed=result)
        else:
            core.promise(signed=result)
            core.careful_height = result.height
    endorsement = SignedResult(result, key.sign(core.chain_id, RESULT, encode(result)))
    core.peers[core.name].endorsement = endorsement
    core.broadcast(Endorse(endorsement))


def on_endorse(core: Core, sender: str, message: Endorse) -> None:
    peer, signed = core.peers[sender], message.signed
    earlier, height = peer.endorsement, signed.result.height
    if earlier and earlier.result.height == height and earlier.result != signed.result:
        _accuse_if_signed(core, DoubleSigning(sender, earlier, signed), earlier, signed)
    if earlier is None or height >= earlier.result.height:
        peer.endorsement = signed
    if height > core.tip.height and (core.tail is None or height > core.tail.height):
        # The leader has left us out. The signer can supply the block, at the next tick.
        peer.height = max(peer.height, height)
    if height == core.tip.height:
        _compare_with_certificate(core, sender, signed)
    elif height == core.tip.height + 1:
        advance(core)


def _accuse_if_signed(
    core: Core, evidence: DoubleSigning | WrongResult, *statements: SignedResult
) -> None:
    lineage = core.tip.lineage
    if _is_adoption(core, statements[0].result.height):
        return
    if deposition.may_accuse(core, evidence.offender, type(evidence)) and all(
        signed.result.era <= lineage.latest.era
        and lineage.of_era(signed.result.era).has_signed(
            evidence.offender, core.chain_id, RESULT, encode(signed.result), signed.signature
        )
        for signed in statements
    ):
        deposition.accuse(core, evidence)


def _is_adoption(core: Core, height: int) -> bool:
    """Where a chain adopts a protocol version, an honest node that is too old signs amiss."""
    state = core.tip.state
    if core.tail is not None and core.tail.height == height:
        if (execution := executed(core, core.tail)) is None:
            return True
        state = execution.state
    return 0 < state.adopted_at == height


def _compare_with_certificate(core: Core, signer: str, signed: SignedResult | None) -> None:
    certificate = core.tip.certificate
    if signed is None or certificate is None or signed.result == certificate.result:
        return
    if signed.result.block_hash == certificate.result.block_hash:
        _accuse_if_signed(core, WrongResult(signer, signed, certificate), signed)


def _try_certify(core: Core, execution: Execution) -> None:
    result, claimed = execution.result, {}
    for name, peer in core.peers.items():
        if peer.endorsement and peer.endorsement.result == result:
            claimed[name] = peer.endorsement.signature
    if len(claimed) >= core.validators.quorum:
        trusted = {core.name: claimed[core.name]} if core.name in claimed else {}
        if signatures := decision.gather(core, RESULT, encode(result), trusted, claimed):
            _certify(core, execution, Certificate(result, signatures))


def accept_certified(core: Core, block: Block, certificate: Certificate) -> None:
    """Take the next block on the strength of a certificate that others formed."""
    if certificate.result.block_hash != block.hash or not core.tip.is_extended_by(block):
        raise VerificationError(f"the certificate is not for the next block, {block.height}")
    certificate.verify(core.chain_id, core.validators)
    if (ours := executed(core, block)) is None:
        return
    if (execution := as_certified(core.machine, ours, certificate.result)) is None:
        core.diverged_at = block.height
        core.out.notices.append(Diverged(ours.result, certificate.result))
        return
    if core.tail is None or core.tail.hash != block.hash:
        core.out.writes.append(block)
    _certify(core, execution, certificate)


def _certify(core: Core, execution: Execution, certificate: Certificate) -> None:
    result = certificate.result
    is_free = core.careful_height < result.height
    core.out.writes.append(Certified(execution, certificate, is_free))
    if core.promises.proposal is not None:
        core.pulse.note_certified(core.now_ms)
    move_to(core, core.tip.advanced(execution.state, certificate))
    for name, peer in core.peers.items():
        if name != core.name and peer.endorsement and peer.endorsement.result != result:
            _compare_with_certificate(core, name, peer.endorsement)


def move_to(core: Core, tip: Tip) -> None:
    before, core.tip = core.tip, tip
    core.tail = core.execution = core.rehearsal = core.lock_due_ms = None
    core.failed_terms = 0
    # This needs no sync: a proposal at or below the certified height is ignored on restart.
    core.promise_lazily(proposal=None, lock=None)
    if tip.lineage is not before.lineage:
        membership.on_new_lineage(core, before)
