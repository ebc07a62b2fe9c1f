"""Whether a statement can do without the global blocks that are missing.

A statement must never hide a missing payment, nor be refused for blocks that cannot hold one of its
lines. Epochs and times only rise along the chain, so the epochs that were anchored on either side
of a missing stretch bound what is in it.
"""

from collections.abc import Awaitable, Callable, Collection, Iterable
from datetime import timedelta
from math import inf

from bcpfs_contracts.global_chain.events import EpochAnchored
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.errors import InputError
from bcpfs_node.schema.statements import Selection
from bcpfs_node.statements.lines import time_of
from bcpfs_node.storage.archive import epochs_in
from bcpfs_node.storage.store import Receipt

Receipts = Callable[[int], Awaitable[Receipt | None]]

_GLANCE_BLOCKS = 256


class MissingError(InputError):
    def __init__(self, gap: range, choices: list[str]) -> None:
        super().__init__(f"the global chain is missing at height {gap.start}")
        self.gap, self.advice = gap, f"ask with {' or '.join(choices)}"


async def require_covered(
    wanted: Selection, missing: Iterable[range], state: GlobalState, receipt: Receipts
) -> None:
    settled = {k: one.epoch for k, one in state.books.regions.items() if wanted.region in (None, k)}
    for gap in missing:
        if not gap or gap.stop <= (wanted.from_height or 1):
            continue
        before = await _nearest(range(gap.start - 1, 0, -1), settled, receipt)
        after = await _nearest(range(gap.stop, gap.stop + _GLANCE_BLOCKS), settled, receipt)
        ends = max(map(time_of, before.values()), default=None)
        resumes = min(map(time_of, after.values()), default=None)
        if (wanted.until and ends and wanted.until <= ends) or (
            wanted.since and resumes and wanted.since > resumes
        ):
            continue
        for region, last in settled.items():
            lowest = before[region].epoch + 1 if region in before else 1
            highest = after[region].epoch - 1 if region in after else last
            if max(lowest, wanted.from_epoch or 0) <= min(highest, wanted.to_epoch or inf):
                choices = [f"--until {ends:%Y-%m-%dT%H:%M:%S}"] if ends else []
                if resumes:
                    choices.append(f"--since {resumes + timedelta(seconds=1):%Y-%m-%dT%H:%M:%S}")
                raise MissingError(gap, [*choices, f"--from-height {gap.stop}"])


async def _nearest(
    heights: range, regions: Collection[str], receipt: Receipts
) -> dict[str, EpochAnchored]:
    """Each region's first epoch on that way out of a gap, if it comes soon."""
    found: dict[str, EpochAnchored] = {}
    for height in heights[:_GLANCE_BLOCKS]:
        if found.keys() >= set(regions) or (block := await receipt(height)) is None:
            break
        for epoch in epochs_in(block.events)[:: heights.step]:
            found.setdefault(epoch.region, epoch)
    return found
