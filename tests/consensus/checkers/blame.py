"""All evidence convinces a third party, and no honest operator is ever accused of anything."""

from bcpfs_consensus.outbox import Complaint, Diverged, Offence
from bcpfs_ledger.errors import HaltedError, VerificationError
from bcpfs_ledger.evidence import DoubleSigning, WrongResult, verify_evidence
from tests.consensus.checkers.base import Checker, Violation, require


class Blame(Checker):
    def __init__(self, cluster):
        self.cluster = cluster

    def published(self, host, outbox):
        for notice in outbox.notices:
            if isinstance(notice, Diverged | HaltedError):
                require(host.is_corrupted, "no false divergence", host.name)
            elif isinstance(notice, Offence):
                require(self.cluster[notice.peer].is_faulty, "no honest offender", notice)
            elif not isinstance(notice, Complaint):
                self._judge(notice)

    def _judge(self, evidence):
        accused = self.cluster[evidence.offender]
        # A damaged node does sign a wrong result, and nobody can tell that from a lie.
        is_guilty = accused.attack or (
            accused.is_corrupted and isinstance(evidence, WrongResult | DoubleSigning)
        )
        require(is_guilty, "no honest operator blamed", evidence)
        try:
            verify_evidence(evidence, self.cluster.chain.tip.lineage)
        except VerificationError as error:
            raise Violation("evidence convinces", error) from None
