"""Rejoining after a lost or restored disk, without signing any height twice.

If the node ever signed a result at height h, then a quorum had stored a block at h, and the rest
of that quorum still holds one at h or above. So it asks enough peers to be sure of meeting an
honest one of them, and stays silent until everything that they hold is certified.

For a few heights more, an acknowledgement or a tail that it has forgotten may still be used, so
there it counts as one of the f. Lest that be one too many, those who answer it go back, for a
while, to syncing each result before they sign it.
"""

from bcpfs_consensus import deposition, terms
from bcpfs_consensus.core import Core
from bcpfs_consensus.messages import Probe, Status
from bcpfs_ledger.errors import VerificationError

_CAREFUL_BLOCKS = 256


def answer(core: Core, sender: str, probe: Probe) -> None:
    height = core.tip.height
    if core.promises.careful_through < height + _CAREFUL_BLOCKS:
        core.promise(careful_through=height + 2 * _CAREFUL_BLOCKS)
    core.send(sender, core.status(probe.nonce))


def on_status(core: Core, sender: str, status: Status) -> None:
    # Only an answer to our own probe is sure to be newer than the loss.
    if core.promises.amnesiac and status.probe == core.probe_nonce:
        peer = core.peers[sender]
        # The lowest is the soonest reached, and any of them is new enough.
        if peer.probed is None or status.height < peer.probed.height:
            peer.probed = status


def probe(core: Core) -> None:
    core.broadcast(Probe(core.probe_nonce))


def try_finish(core: Core) -> None:
    validators, others = core.validators, core.others
    needed = min(len(others), len(validators.members) - validators.quorum + 1 + validators.faults)
    # An answer counts once we have reached its height: that proves the height and the validators.
    answers = {
        name: status
        for name in others
        if (status := core.peers[name].probed) and status.height <= core.tip.height
    }
    held = max((status.height + status.has_tail for status in answers.values()), default=0)
    for name in [name for name in answers if answers[name].height < held - _CAREFUL_BLOCKS // 2]:
        # Its care could end too soon. The next probe renews it.
        core.peers[name].probed = None
        del answers[name]
    if len(answers) < needed:
        return
    for name, status in answers.items():
        try:
            # When the answer came, we may not yet have reached the era of its term.
            terms.learn(core, status.term_proof)
        except VerificationError as error:
            deposition.note_offence(core, name, str(error))
    # Its vote in the current term is lost too, so it counts as cast.
    core.promise(amnesiac=False, silent_through=held, vote=core.name)
