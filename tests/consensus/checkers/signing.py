"""Nobody honest says two things where it may say one, whatever crashes come between."""

from bcpfs_consensus.messages import Ack, Append, Endorse, VoteRequest, VoteResponse
from tests.consensus.checkers.base import Checker, Violation


class SignOnce(Checker):
    def __init__(self):
        self.said = {}

    def sent(self, host, message):
        match message:
            case Endorse(signed=signed):
                # A restart mends a damaged state, which may have signed and left no record of it.
                signer = host.replica if host.is_corrupted else None
                self._once(
                    "one result per height", host, (signer, signed.result.height), signed.result
                )
            case Append(entry=entry):
                proposal = entry.proposal
                place = (proposal.mandate.ballot.era, proposal.term, proposal.height)
                self._once("one proposal per term and height", host, place, proposal.block_hash)
            # A lost disk takes its votes and acknowledgements with it. Results are kept safe.
            case Ack():
                place = (host.disk, message.era, message.term, message.height)
                self._once("one block per term and height", host, place, message.block_hash)
            case VoteResponse(ballot=ballot) | VoteRequest(ballot=ballot):
                place = (host.disk, ballot.era, ballot.term)
                self._once("one vote per term", host, place, ballot)

    def _once(self, rule, host, place, statement):
        if self.said.setdefault((rule, host.name, place), statement) != statement:
            raise Violation(rule, f"{host.name} at {place}", [host.name])
