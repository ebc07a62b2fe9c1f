"""Early certificates: a decision, shown to a client by the acknowledgements that made it.

An acknowledgement carries a signature on its term and on the result that the block gives. A fast
quorum of them decides the block, and holds an honest node that ran the contracts. Unlike a signed
result, one binds its signer for its term alone, so it is never evidence.
"""

from msgspec.structs import replace

from bcpfs_consensus import decision
from bcpfs_consensus.core import Core
from bcpfs_consensus.outbox import Certified
from bcpfs_ledger.certificates import EARLY_RESULT, EarlyCertificate, early_result
from bcpfs_ledger.machine import Execution
from bcpfs_ledger.validators import in_order

_WANTED_MS = 10_000


def note_wanted(core: Core) -> None:
    core.early_wanted_until_ms = core.now_ms + _WANTED_MS


def is_offered(core: Core) -> bool:
    """Whether to sign for one. That costs a signature, and puts the contracts before the hop."""
    return core.now_ms < core.early_wanted_until_ms and core.is_routine


def try_certify(core: Core, execution: Execution) -> None:
    """For the decided tail. It checks signatures only for a host that has a client waiting."""
    proposal, validators = core.promises.proposal, core.validators
    if proposal is None or core.early_height >= proposal.height or not core.wants_early():
        return
    place = decision.place_of(proposal)
    acks = {name: core.peers[name].ack for name in (*core.others, core.name)}
    held = {name: ack for name, ack in acks.items() if ack and decision.place_in(ack) == place}
    claimed = {name: ack.result_signature for name, ack in held.items() if ack.result_signature}
    trusted = {core.name: claimed[core.name]} if core.name in claimed else {}
    payload, size = early_result(proposal.term, execution.result), validators.fast_quorum
    for name in decision.verify_until(core, size, EARLY_RESULT, payload, trusted, claimed):
        # No offence: its result may differ because ours is the wrong one.
        core.peers[name].ack = replace(held[name], result_signature=None)
    if len(trusted) >= size:
        core.early_height = proposal.height
        certificate = EarlyCertificate(execution.result, in_order(trusted), proposal.term)
        core.out.decided = Certified(execution, certificate)
