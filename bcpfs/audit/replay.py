"""Running one chain's blocks again. Folders are walked in step, so they share each execution."""

from collections import Counter
from collections.abc import Sequence

from bcpfs.audit.report import WrongChoices
from bcpfs.suspicion import Screen, Screening
from bcpfs_contracts.common.events import Unpaid, WrongChoice
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.certificates import Certificate
from bcpfs_ledger.errors import VerificationError
from bcpfs_ledger.machine import Execution, Machine, Tip, as_certified, check_inputs, execute


class WrongChoiceCounter:
    """The wrong choices that a region's contract proved, by operator."""

    def __init__(self) -> None:
        self._first: dict[str, WrongChoice] = {}
        self._proofs: Counter[str] = Counter()
        self._forfeited: Counter[str] = Counter()

    def observe(self, events: Sequence[object]) -> None:
        for event in events:
            if isinstance(event, WrongChoice):
                self._first.setdefault(event.operator, event)
                self._proofs[event.operator] += 1
            elif isinstance(event, Unpaid) and event.cause in ("wrong-choice", "probation"):
                self._forfeited[event.operator] += 1

    def result(self, chain: str) -> list[WrongChoices]:
        return [
            WrongChoices(chain, name, self._proofs[name], self._forfeited[name], first)
            for name, first in sorted(self._first.items())
        ]


class Reexecution:
    def __init__(self, origin: Tip, machine: Machine, screen: Screen) -> None:
        self.origin, self.machine = origin, machine
        self._last: tuple[bytes, Execution] | None = None
        self._screen, self._screened_height = screen, 0
        self.choices = WrongChoiceCounter()

    def advance(self, tip: Tip, block: Block, certificate: Certificate) -> Tip:
        """Check the block's inputs, and that the contracts give the certified result."""
        inputs = tip.state.hash + block.hash
        if self._last is None or self._last[0] != inputs:
            check_inputs(tip.lineage.chain_id, tip.state, block)
            self._last = (inputs, execute(self.machine, tip.state, block))
        execution = as_certified(self.machine, self._last[1], certificate.result)
        if execution is None:
            signers = ", ".join(signature.signer for signature in certificate.signatures)
            raise VerificationError(f"the contracts give another result than {signers} signed")
        if isinstance(tip.state, EdgeState) and block.height > self._screened_height:
            self._screen.observe(tip.state, block, execution.events)
            self.choices.observe(execution.events)
            self._screened_height = block.height
        return tip.advanced(execution.state, certificate)

    def screening(self) -> Screening | None:
        """Of the CSI in the blocks so far, if this is an edge chain and any were run."""
        return self._screen.result() if self._screened_height else None
