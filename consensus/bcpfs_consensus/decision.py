"""When the tail is decided, so that no later term can certify another block at its height.

A fast quorum of acknowledgements in one term decides. Short of that, a quorum of them makes a lock,
and a quorum of stored locks decides. Each node counts for itself and the links say who spoke, so
only a lock, which must convince a later leader's voters, has its signatures checked.
"""

from collections.abc import Callable, Mapping
from operator import attrgetter

from bcpfs_consensus import deposition
from bcpfs_consensus.core import Core
from bcpfs_consensus.messages import Ack, Lock, Locked
from bcpfs_ledger.ballots import ACK, SignedProposal, acknowledgement
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.validators import Signature, in_order

Place = tuple[int, int, int, bytes]
"""An era, a term, a height and a block's hash."""

_LOCKING_HEARTBEATS = 10


place_of: Callable[[SignedProposal], Place] = attrgetter(
    "mandate.ballot.era", "mandate.ballot.term", "height", "block_hash"
)
place_in: Callable[[Ack | Locked], Place] = attrgetter("era", "term", "height", "block_hash")


def try_decide(core: Core, tail: Block) -> bool:
    """Whether `tail` is decided. It is locked on the way, if that is due."""
    validators, proposal, signed = core.validators, core.promises.proposal, core.promises.signed
    if proposal is None or (signed is not None and signed.block_hash == tail.hash):
        return True  # Only a tail that we signed before a restart is kept without its proposal.
    place, keys = place_of(proposal), validators.keys
    signers = acknowledgers = lockers = 0
    for name, peer in core.peers.items():
        if name not in keys:
            continue
        # An honest node signs only what is decided, so a signer can stand in for either count.
        if peer.endorsement is not None and peer.endorsement.result.block_hash == tail.hash:
            signers += 1
        else:
            acknowledgers += peer.ack is not None and place_in(peer.ack) == place
            lockers += peer.locked is not None and place_in(peer.locked) == place
    if signers + acknowledgers >= validators.fast_quorum:
        return True
    if signers + acknowledgers >= validators.quorum and _try_lock(core, proposal):
        lockers += 1
    if signers <= validators.faults and signers + lockers < validators.quorum:
        return False
    if lockers:
        core.locking_until_ms = core.now_ms + _LOCKING_HEARTBEATS * core.timing.heartbeat_ms
    return True


def _try_lock(core: Core, proposal: SignedProposal) -> bool:
    if core.promises.lock is not None or proposal.term != core.term or core.key is None:
        return False
    if core.lock_due_ms is None:
        is_locking = core.now_ms < core.locking_until_ms
        core.lock_due_ms = core.now_ms + (0 if is_locking else core.timing.retry_ms)
    if core.now_ms < core.lock_due_ms:
        return False
    place = place_of(proposal)
    claimed = {
        name: ack.signature
        for name, peer in core.peers.items()
        if (ack := peer.ack) and ack.signature and place_in(ack) == place
    }
    trusted = {proposal.leader: proposal.signature}
    if core.name in claimed:
        trusted[core.name] = claimed[core.name]
    signatures = gather(core, ACK, acknowledgement(*place), trusted, claimed)
    if signatures is not None:
        core.promise(lock=Lock(proposal.term, signatures))
        announce_lock(core, proposal)
    return signatures is not None


def announce_lock(core: Core, proposal: SignedProposal) -> None:
    if core.promises.lock is not None and core.key is not None:
        locked = core.peers[core.name].locked = Locked(*place_of(proposal))
        core.broadcast(locked)


def gather(
    core: Core, kind: bytes, payload: bytes, trusted: dict[str, bytes], claimed: Mapping[str, bytes]
) -> tuple[Signature, ...] | None:
    """A quorum of good signatures, if there is one. A bad one is an offence."""
    quorum = core.validators.quorum
    for name in verify_until(core, quorum, kind, payload, trusted, claimed):
        core.peers[name].ack = core.peers[name].endorsement = None
        deposition.note_offence(core, name, f"bad signature on its {kind.decode()}")
    return in_order(trusted) if len(trusted) >= quorum else None


def verify_until(
    core: Core,
    size: int,
    kind: bytes,
    payload: bytes,
    trusted: dict[str, bytes],
    claimed: Mapping[str, bytes],
) -> list[str]:
    """Add good signatures to `trusted` until it has `size`, or cannot. Returns the bad signers."""
    validators, bad = core.validators, []
    waiting = [name for name in claimed if name not in trusted and name in validators.keys]
    while len(trusted) < size <= len(trusted) + len(waiting):
        name = waiting.pop()
        if validators.has_signed(name, core.chain_id, kind, payload, claimed[name]):
            trusted[name] = claimed[name]
        else:
            bad.append(name)
    return bad
