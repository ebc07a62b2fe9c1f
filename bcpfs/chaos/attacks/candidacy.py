"""Attacks on elections. Each spoils its own turns, and canvasses outside them."""

from collections.abc import Sequence

from msgspec.structs import replace

from bcpfs.chaos.attacks.base import Attack
from bcpfs_consensus import election, terms
from bcpfs_consensus import messages as m
from bcpfs_ledger.ballots import Ballot, VoteQuorum
from bcpfs_ledger.encoding import MAX_COUNT, encode
from bcpfs_node.production.packets import PeerMessage

_BOAST_BLOCKS = 1000


class _Candidate(Attack):
    """If it leads, it stops without a word, so that there is an election to spoil."""

    def alter(self, peer: str, message: PeerMessage) -> Sequence[PeerMessage]:
        is_election = isinstance(message, m.TermChange | m.VoteRequest | m.VoteResponse)
        return [] if is_election or self.core.is_leader else [message]


class LyingCandidate(_Candidate):
    """Stands on a log far longer than its own, with a forged certificate or an old one."""

    def act(self) -> None:
        core, key = self.core, self.core.key
        if key is None or core.promises.term_proof is None:
            return
        change = election.term_change(core, key)
        height, certificate = core.tip.height + _BOAST_BLOCKS, change.certificate
        if certificate is not None and self.random.random() < 0.5:
            certificate = self.false_certificate(replace(certificate.result, height=height))
        ballot = Ballot(core.validators.era, core.term, self.name, height, None)
        tails = (change.signed,) * core.validators.quorum
        self.count()
        self.tell(core.others, m.VoteRequest(ballot, change.term_proof, certificate, tails))


class TermInflation(_Candidate):
    """Calls for term after term, stands in none, and makes up the proof of others."""

    def act(self) -> None:
        core = self.core
        term = self.random.choice([core.term + 1, core.term + 2, MAX_COUNT])
        ballot = terms.trial_ballot(core, term)
        payload = encode(ballot)
        self.count()
        self.tell(core.others, m.PreVote(ballot.era, term, self.sign(ballot.kind, payload)))
        # A made-up term gets it shunned, so it tries the true way first: while there is no leader.
        if core.leader is not None:
            proof = VoteQuorum(ballot, self.false_quorum(ballot.kind, payload))
            self.tell(core.others, m.Status(core.tip.height, False, proof))
