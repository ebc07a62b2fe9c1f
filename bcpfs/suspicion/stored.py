"""Screening the history that a node has on disk."""

import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec

from bcpfs.suspicion.favour import TOLERANCE_DB
from bcpfs.suspicion.screen import Screen
from bcpfs.suspicion.screening import Screening
from contracts.edge_state import EdgeState
from contracts.genesis import GLOBAL, Genesis
from ledger.errors import InputError, VerificationError
from ledger.machine import Tip
from node.folder import NodeFolder
from node.store import Store


def screen_node(folder: str | Path, *, tolerance_db: float = TOLERANCE_DB) -> list[Screening]:
    """Screen each region's retained blocks for false CSI. The node may be running.

    Blocks must give their certified states, but signatures are left to the audit.
    """
    node = NodeFolder(Path(folder))
    node.config()  # Names the cause if this is no node's folder.
    genesis = node.genesis()
    regions = sorted(path.stem for path in node.data.glob("*.sqlite") if path.stem != GLOBAL)
    return [_screen_region(node, genesis, name, Screen(tolerance_db)) for name in regions]


def _screen_region(node: NodeFolder, genesis: Genesis, region: str, screen: Screen) -> Screening:
    with closing(Store(node.data, region, genesis.chain_id(region), read_only=True)) as store:
        state = EdgeState.at_genesis(genesis, region)
        try:
            _replay(store, Tip.at_genesis(genesis.chain_id(region), state), screen)
        except sqlite3.DatabaseError as error:
            raise InputError(f"{store.path} is damaged: {error}") from None
    return msgspec.structs.replace(screen.result(), region=region)


def _replay(store: Store, genesis: Tip, screen: Screen) -> None:
    """From genesis, and from the next snapshot wherever blocks were pruned or never fetched."""
    height, state = 0, genesis.state
    while True:
        assert isinstance(state, EdgeState)
        while blocks := store.certified_from(height + 1, 64, 8 << 20):
            for certified in blocks:
                after, events = state.apply(certified.block)
                height += 1
                result = certified.certificate.result
                if (certified.block.hash, after.hash) != (result.block_hash, result.state_hash):
                    raise VerificationError(f"{store.path}: block {height} is not as certified")
                screen.observe(state, certified.block, events)
                state = after
        later = [each for each in store.snapshots.heights() if each > height]
        if not later:
            return
        tip = store.snapshots.read(later[0]).verified(genesis.lineage, EdgeState.restore)
        if tip.height != later[0]:
            raise VerificationError(f"{store.snapshots.path(later[0])} is of height {tip.height}")
        height, state = tip.height, tip.state
