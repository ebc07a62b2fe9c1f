"""Changes of validators. The contracts decide them; here each one starts a new era.

One block is in flight at a time and the validators of a height follow from the certified block
below it, so two changes can never overlap. A mandate ends with its era: the new validators elect
afresh, and no quorum is ever counted across two sets.
"""

from bcpfs_consensus import terms
from bcpfs_consensus.core import Core
from bcpfs_ledger.machine import Tip


def on_new_lineage(core: Core, before: Tip) -> None:
    core.note_era()
    if core.validators.era != before.state.validators.era:
        terms.enter(core, None)
        if before.height < core.promises.silent_through:
            # The old validators could not vouch for what we may have signed with the new ones.
            core.promise(amnesiac=True)
        # Those who have left, or just joined, may still be waiting for this certificate.
        core.broadcast(core.status(), to=sorted(_names(core.tip, before) - {core.name}))


def _names(*tips: Tip) -> set[str]:
    return {name for tip in tips for name in tip.state.validators.keys}
