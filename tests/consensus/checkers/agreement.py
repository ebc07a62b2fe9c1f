"""There is one certified chain: its inputs are signed, its results right, its quorums whole."""

from bcpfs_consensus.outbox import Certified
from bcpfs_ledger.certificates import RESULT
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.evidence import double_signers, verify_evidence
from bcpfs_ledger.keys import is_signed
from bcpfs_ledger.machine import Snapshot, execute
from tests.consensus.checkers.base import Checker, Violation, require
from tests.consensus.toy import CHAIN_ID, MACHINE


class Agreement(Checker):
    def __init__(self, genesis):
        self.tip = genesis
        self.certificates = {}
        self.signers = {}
        """The validators of each height."""
        self.snapshots = 0
        self.early = {}
        """By height, the result that an early certificate has shown."""

    def published(self, host, outbox):
        if outbox.decided:
            self._observe_early(outbox.decided.certificate)
        for write in outbox.writes:
            if isinstance(write, Certified):
                self.observe(write.certificate, write.execution.block)
            elif isinstance(write, Snapshot):
                self.snapshots += 1
                self.observe(write.certificate)

    def _observe_early(self, certificate):
        result = certificate.result
        self.tip.lineage.verify(certificate)
        known = self.certificates.get(result.height)
        self._require_as_shown(result)
        self.early[result.height] = result
        self._require_as_shown(known.result if known else result)

    def _require_as_shown(self, result):
        is_same = self.early.get(result.height, result) == result
        require(is_same, "an early certificate is final", f"height {result.height}")

    def observe(self, certificate, block=None):
        height = certificate.result.height
        known = self.certificates.get(height)
        self._require_as_shown(certificate.result)
        if known is None:
            require(block and self.tip.is_extended_by(block), "one chain", f"a gap at {height}")
            self._extend(block, certificate)
        if known != certificate:
            self._check_quorum(certificate, self.signers[height])
        if known and known.result != certificate.result:
            proofs = double_signers(known, certificate)
            for proof in proofs:
                verify_evidence(proof, self.tip.lineage)
            culprits = [proof.offender for proof in proofs]
            raise Violation("no fork", f"height {height}, signed twice by {culprits}", culprits)

    def _extend(self, block, certificate):
        state = self.tip.state
        for transaction in block.transactions:
            key = state.key_of(transaction.signer)
            is_genuine = key and transaction.is_signed_by(key, CHAIN_ID)
            require(is_genuine, "signed inputs", f"a forgery in block {block.height}")
        execution = execute(MACHINE, state, block)
        require(execution.result == certificate.result, "right result", f"block {block.height}")
        self.certificates[block.height] = certificate
        self.signers[block.height] = state.validators
        self.tip = self.tip.advanced(execution.state, certificate)

    @staticmethod
    def _check_quorum(certificate, validators):
        payload, keys = encode(certificate.result), validators.keys
        good = {
            signature.signer
            for signature in certificate.signatures
            if is_signed(
                keys.get(signature.signer, b""), CHAIN_ID, RESULT, payload, signature.value
            )
        }
        # From first principles, and not `validators.quorum`: any two such sets share f + 1.
        shared = 2 * len(good) - len(validators.members)
        require(shared > validators.faults, "whole quorum", f"{certificate.result.height}: {good}")
