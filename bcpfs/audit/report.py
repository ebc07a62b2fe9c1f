"""What an audit found."""

import msgspec
from rich.console import Console
from rich.table import Table

from bcpfs.suspicion import Screening, describe
from bcpfs.text import printable
from bcpfs_contracts.common.events import WrongChoice
from bcpfs_ledger.evidence import DoubleSigning


class Defect(msgspec.Struct, frozen=True):
    height: int
    """The first bad one. 0 if the chain's file cannot be read at all."""
    cause: str


class ChainAudit(msgspec.Struct, kw_only=True):
    """One folder's copy of one chain, as far as it is sound."""

    folder: str
    operator: str
    chain: str
    first_height: int | None = None
    """Of the blocks that it holds. Those below were pruned, or skipped by a snapshot."""
    height: int = 0
    blocks: int = 0
    replayed: int = 0
    """Blocks that were run again: all but those whose starting state is no longer kept."""
    snapshots: int = 0
    state_hash: str = ""
    """Certified for `height`, in hex."""
    fault: Defect | None = None
    gaps: list[tuple[int, int]] = []
    """Above `first_height`: the first and last of each run of blocks that a snapshot skipped."""

    @property
    def heights(self) -> str:
        if self.first_height is None:
            return str(self.height)
        firsts = (self.first_height, *(last + 1 for _, last in self.gaps))
        lasts = (*(first - 1 for first, _ in self.gaps), self.height)
        runs = zip(firsts, lasts, strict=True)
        return ", ".join(f"{first}-{last}" for first, last in runs if first <= last)

    @property
    def verdict(self) -> str:
        if self.fault:
            return f"bad at {self.fault.height}"
        return "has a gap" if self.gaps else "sound"


class Fork(msgspec.Struct, frozen=True):
    """The lowest height for which two valid certificates differ."""

    chain: str
    height: int
    sources: list[str]
    """A folder that holds each side."""
    signers: list[str]
    evidence: list[DoubleSigning]


class WrongChoices(msgspec.Struct, frozen=True):
    """One operator's choices that do not follow from the CSI that it signed."""

    chain: str
    operator: str
    proofs: int
    unpaid_slots: int
    first: WrongChoice

    def __str__(self) -> str:
        first = self.first
        return (
            f"{self.chain}: {self.operator} broke the rule in {self.proofs:,} opened TTIs, and was "
            f"not paid for {self.unpaid_slots:,} slots. The first proof is at height "
            f"{first.height}: slot {first.slot}, TTI {first.tti}, subband {first.subband}"
        )


class LeftOut(msgspec.Struct, frozen=True):
    """A region in the folder of a worker, which was not given."""

    operator: str
    chain: str
    worker: int


class Audit(msgspec.Struct, frozen=True):
    ok: bool
    network: str
    """The hash of the genesis file that everything was checked against."""
    chains: list[ChainAudit]
    forks: list[Fork]
    blamed: list[str]
    """Proved to have signed both sides of a fork."""
    suspected: list[str]
    """Of false CSI. That is never proof, and does not make the audit fail."""
    screenings: list[Screening]
    wrong_choices: list[WrongChoices] = []
    """Proved by the chain itself, which is therefore sound: the audit does not fail for them."""
    left_out: list[LeftOut] = []

    @property
    def troubles(self) -> list[str]:
        forks = [
            f"{fork.chain} forks at height {fork.height} between {' and '.join(fork.sources)}: "
            f"{', '.join(fork.signers) or 'nobody'} signed both sides"
            for fork in self.forks
        ]
        return forks + [
            f"{one.folder}: {one.chain} is bad at height {one.fault.height}: {one.fault.cause}"
            for one in self.chains
            if one.fault
        ]


def show(report: Audit) -> None:
    columns = ("node", "chain", "heights", "run again", "snapshots", "state", "verdict")
    table = Table(*columns, box=None, pad_edge=False)
    for one in report.chains:
        table.add_row(
            one.operator,
            one.chain,
            one.heights,
            str(one.replayed),
            str(one.snapshots),
            one.state_hash[:8],
            one.verdict,
            style="red" if one.fault else None,
        )
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(table)
    for line in (line for screening in report.screenings for line in describe(screening)):
        console.print(line, soft_wrap=True)
    for wrong in report.wrong_choices:
        console.print(str(wrong), soft_wrap=True)
    for left in report.left_out:
        where = f"the folder of worker {left.worker} of {left.operator}"
        console.print(f"Not checked: {left.chain}, which is in {where}.", soft_wrap=True)
    gaps = [(one, *gap) for one in report.chains for gap in one.gaps]
    for one, first, last in gaps:
        what = f"blocks {first} to {last} of {one.chain}"
        console.print(printable(f"Not checked: {what}, which {one.folder} lacks."), soft_wrap=True)
    if report.ok:
        is_compared = len({one.folder for one in report.chains}) > 1
        agreed = ", and the folders agree" if is_compared else ""
        what = "The record" if report.wrong_choices else "Everything"
        what = "The rest" if report.left_out or gaps else what
        console.print(f"{what} checks out against genesis {report.network[:16]}{agreed}.")
    for trouble in report.troubles:
        console.print(printable(trouble), soft_wrap=True)
