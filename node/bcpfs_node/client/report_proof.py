"""Checking that a certified grant came from the report that this client sent, and no other."""

from collections.abc import Sequence

from msgspec.structs import replace

from bcpfs_contracts.common.events import Rejected
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_contracts.edge_chain.packing import shortened
from bcpfs_ledger import merkle
from bcpfs_ledger.blocks import Transaction
from bcpfs_ledger.encoding import decode, encode
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.schema.core import Grant, ReportProof, ReportRequest
from bcpfs_node.schema.csi import report_of

_REJECTED = encode("event") + encode(Rejected.__name__)


def check_origin(genesis: Genesis, sent: ReportRequest, grant: Grant, proof: ReportProof) -> None:
    """For a grant whose own proof has been verified."""
    _check_ids(genesis, sent, grant, proof.user_ids)
    try:
        body = encode(shortened(report_of(replace(sent, slot=grant.slot), proof.user_ids)))
    except InputError as error:
        raise VerificationError(f"the node granted an invalid report: {error}") from None
    header, ids = proof.header, proof.transaction_ids
    own = Transaction(grant.operator, body, proof.signature).id
    if (
        own not in ids
        or merkle.root(ids) != header.transactions_root
        or header.hash != grant.proof.certificate.result.block_hash
    ):
        raise VerificationError("the grant's block does not hold the report that was sent")
    # A node that leads could put a report of its own first, so that the block refuses ours.
    if not _are_all_before(proof.events_before, grant.proof.path):
        raise VerificationError("the events before the grant are not the certified ones")
    for event in proof.events_before:
        if event.startswith(_REJECTED, 1) and decode(event, Rejected).transaction == ids.index(own):
            raise VerificationError("the grant's block refused the report that was sent")


def _are_all_before(events: Sequence[bytes], path: Sequence[merkle.Step]) -> bool:
    """A leaf's left siblings are the roots of the powers of two that its index is the sum of."""
    end = len(events)
    for step in path:
        if step.on_left:
            start = end & (end - 1)
            if not end or merkle.root(events[start:end]) != step.sibling:
                return False
            end = start
    return not end


def _check_ids(genesis: Genesis, sent: ReportRequest, grant: Grant, ids: Sequence[int]) -> None:
    """Names become ids at the node. Genesis vouches for founders, and the grant for its user."""
    if len(ids) != len(sent.csi or ()) or not all(0 < id < 1 << 32 for id in ids):
        raise VerificationError("the node gave no id for some user of the report")
    region = genesis.region(grant.region) if ids else None
    founders = region.users if region else ()
    for id, entry in zip(ids, sent.csi or (), strict=True):
        is_another = id <= len(founders) and founders[id - 1].name != entry.user
        if is_another or (id == grant.user_id) != (entry.user == grant.user):
            raise VerificationError(f"the node reported {entry.user} under another user's id")
