"""What a replica starts from: the newest sound snapshot, and the blocks above it run again.

Damage is never fatal while peers can make it good. Whatever fails its check is logged and left
out, and the replica fetches it like any other that is behind.
"""

import logging
import sqlite3
from contextlib import suppress

from bcpfs_consensus.outbox import Promises
from bcpfs_ledger.blocks import Block
from bcpfs_ledger.errors import HaltedError, InputError, VerificationError
from bcpfs_ledger.machine import Machine, Tip, as_certified, execute
from bcpfs_node.storage.store import Store

log = logging.getLogger(__name__)


def recover(
    store: Store, genesis: Tip, machine: Machine, *, is_new: bool
) -> tuple[Tip, Promises, Block | None]:
    """The tip, the promises and the tail. `is_new` vouches that nothing was ever signed."""
    with suppress(OSError):
        store.snapshots.delete_drafts()
    try:
        tip = latest_tip(store, genesis, machine)
        return tip, _promises(store, is_new), _tail(store, tip)
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{store.path} is damaged ({error}): move the data folder away to rejoin from peers"
        ) from None


def latest_tip(store: Store, genesis: Tip, machine: Machine) -> Tip:
    """It only reads, so the store may be a running node's."""
    return _run_blocks(store, machine, _newest_snapshot(store, genesis, machine))


def _newest_snapshot(store: Store, genesis: Tip, machine: Machine) -> Tip:
    for height in reversed(store.snapshots.heights()):
        try:
            return store.snapshots.read(height).verified(genesis.lineage, machine)
        except (InputError, VerificationError, OSError) as error:
            log.error("passing over %s: %s", store.snapshots.path(height), error)
    return genesis


def _run_blocks(store: Store, machine: Machine, tip: Tip) -> Tip:
    try:
        while outcome := store.outcome(tip.height + 1):
            block, certificate = store.block(tip.height + 1), outcome.certificate
            if block is None or not tip.is_extended_by(block):
                raise VerificationError("the next block does not follow")
            tip.lineage.verify(certificate)
            execution = as_certified(
                machine, execute(machine, tip.state, block), certificate.result
            )
            if execution is None:
                raise VerificationError("the next block does not give its certified result")
            tip = tip.advanced(execution.state, certificate)
    except HaltedError as error:
        log.error("%s is %s", store.path, error)
    except (InputError, VerificationError) as error:
        log.error("%s is damaged above height %d: %s", store.path, tip.height, error)
    return tip


def _promises(store: Store, is_new: bool) -> Promises:
    try:
        promises = store.promises()
    except InputError as error:
        log.error("%s has lost its record of what it signed: %s", store.path, error)
        promises, is_new = None, False
    if promises is None:
        promises = Promises(amnesiac=not is_new)
        store.add([], promises)
        store.sync()
    return promises


def _tail(store: Store, tip: Tip) -> Block | None:
    try:
        return store.block(tip.height + 1)
    except InputError:
        return None
