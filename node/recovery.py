"""Finding a chain's tip on start: the newest sound snapshot, and the blocks above it run again."""

import logging
import sqlite3

from ledger.errors import InputError, VerificationError
from ledger.machine import Restore, Tip, execute
from node.store import Store

log = logging.getLogger(__name__)


def recover_tip(store: Store, genesis: Tip, restore: Restore) -> Tip:
    """Stop at the first block that is damaged or gives another result: peers supply the rest."""
    tip = _newest_snapshot(store, genesis, restore)
    try:
        while blocks := store.certified_from(tip.height + 1, 64, 8 << 20):
            for certified in blocks:
                block, certificate = certified.block, certified.certificate
                if not tip.is_extended_by(block):
                    raise VerificationError("it does not follow its parent")
                execution = execute(tip.state, block)
                if execution.result != certificate.result:
                    raise VerificationError("it does not give its certified result")
                tip = tip.advanced(execution.state, certificate)
    except (InputError, VerificationError) as error:
        log.error("%s is damaged above height %d: %s", store.path, tip.height, error)
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{store.path} is damaged ({error}): move the data folder away to rejoin from peers"
        ) from None
    return tip


def _newest_snapshot(store: Store, genesis: Tip, restore: Restore) -> Tip:
    for height in reversed(store.snapshots.heights()):
        try:
            return store.snapshots.read(height).verified(genesis.lineage, restore)
        except (InputError, VerificationError, OSError) as error:
            log.error("passing over %s: %s", store.snapshots.path(height), error)
    return genesis
