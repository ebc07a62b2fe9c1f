"""Whatever a message promises is on the sender's disk before the message leaves."""

from bcpfs_consensus.messages import Ack, Endorse, Locked, TermChange, VoteRequest, VoteResponse
from tests.consensus.checkers.base import Checker, require


class Durability(Checker):
    def sent(self, host, message):
        image = host.disk.synced
        match message:
            case Ack():
                require(_holds(image, message), "stored before acknowledged", host.name)
            case Locked():
                require(_holds(image, message, is_locked=True), "stored before locked", host.name)
            case Endorse(signed=signed):
                require(_is_tied(image, signed.result), "stored before signed", host.name)
            case TermChange(signed=signed):
                has_left = _term(image) >= (signed.tail.era, signed.tail.term)
                require(has_left, "stored before shown", host.name)
            case VoteResponse(ballot=ballot) | VoteRequest(ballot=ballot):
                require(_remembers(image, ballot), "stored before voted", host.name)


def _holds(image, said, *, is_locked=False):
    """The block is stored, or something that supersedes it: a sync may cover later steps too."""
    if image.tip.height >= said.height:
        return True
    proposal = image.promises.proposal
    if image.tail is None or image.tail.height != said.height or proposal is None:
        return False
    is_same = proposal.term == said.term and image.tail.hash == said.block_hash
    return proposal.term > said.term or (is_same and (not is_locked or bool(image.promises.lock)))


def _is_tied(image, result):
    """The result is stored, or the block from which a restart would get it again."""
    last = image.promises.signed
    if last and (last == result or last.height > result.height):
        return True
    return image.tip.height >= result.height or (
        image.tail and image.tail.hash == result.block_hash
    )


def _term(image):
    proof, era = image.promises.term_proof, image.tip.state.validators.era
    return era, proof.ballot.term if proof and proof.ballot.era == era else 0


def _remembers(image, ballot):
    if _term(image) == (ballot.era, ballot.term):
        return image.promises.vote == ballot.candidate
    return _term(image) > (ballot.era, ballot.term)
