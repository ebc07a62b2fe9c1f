"""Every chain's present state in one file, which whoever has genesis can verify and start from.

It also tells a node who the members are now, and where: genesis knows only the founders.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import cast

import msgspec

from bcpfs.archive.stored import open_store
from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_contracts.origins import machine_of, origin
from bcpfs_ledger.certificates import EventProof
from bcpfs_ledger.encoding import Hash, Name, Record, Versioned, decode, encode, require_format
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.machine import Snapshot, Tip
from bcpfs_node.files import make_folder, write_atomically
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.folder.placement import held_elsewhere
from bcpfs_node.storage import retained
from bcpfs_node.storage.recovery import latest_tip
from bcpfs_node.storage.snapshot_files import SnapshotFiles

FORMAT = 1
_MAX_BYTES = 1 << 31


class Bundle(Record, frozen=True):
    format: int
    network_id: Hash
    snapshots: dict[Name, Snapshot]
    lasting: tuple[EventProof, ...]


class Summary(msgspec.Struct):
    heights: dict[str, int]
    state_hash: str
    """Of the global chain."""
    operators: list[str]
    left_out: list[str] = []
    """Regions in the folders of workers. A node fetches those from its peers."""

    def described(self) -> str:
        heights = ", ".join(f"{chain} at height {n}" for chain, n in self.heights.items())
        if self.left_out:
            heights += f"; not {', '.join(self.left_out)}, which its workers hold"
        return f"{heights}.\nState {self.state_hash}\nOperators {', '.join(self.operators)}"


def _summary(tips: Mapping[str, Tip]) -> Summary:
    state = tips[GLOBAL].state
    heights = {chain: tip.height for chain, tip in tips.items()}
    return Summary(heights, state.hash.hex(), list(state.validators.keys))


def save(node: NodeFolder, file: Path) -> Summary:
    node.config()
    genesis, tips = node.genesis(), dict[str, Tip]()
    regions = sorted({path.stem for path in node.data.glob("*.sqlite")} - {GLOBAL})
    proofs: list[EventProof] = []
    with ExitStack() as stack:
        for chain in (GLOBAL, *regions):
            store = open_store(stack, node.data, chain, genesis.chain_id(chain))
            tips[chain] = latest_tip(store, _origin(genesis, chain, tips), machine_of(chain))
            if chain == GLOBAL:
                proofs = retained.merged(retained.in_blocks(store), retained.read(node.data))
    snapshots = {chain: Snapshot.of(tip) for chain, tip in tips.items() if tip.height}
    # The file may have gained a proof since the state was read.
    held = tuple(one for one in proofs if one.certificate.result.height <= tips[GLOBAL].height)
    write_atomically(file, encode(Bundle(FORMAT, genesis.network_id, snapshots, held)))
    summary = _summary(tips)
    summary.left_out = sorted(held_elsewhere(node.data))
    return summary


def _origin(genesis: Genesis, chain: str, tips: Mapping[str, Tip]) -> Tip:
    return origin(genesis, chain, cast(GlobalState, tips[GLOBAL].state) if tips else None)


def read(file: Path, genesis: Genesis) -> tuple[Bundle, Summary]:
    """Checked from genesis, through every change of validators."""
    if file.stat().st_size > _MAX_BYTES:
        raise InputError(f"{file} is no snapshot: it is over {_MAX_BYTES} bytes")
    content = file.read_bytes()
    try:
        require_format("it", decode(content, Versioned).format, FORMAT)
        bundle = decode(content, Bundle)
    except InputError as error:
        raise InputError(f"{file} is not from 'bcpfs snapshot save': {error}") from None
    if bundle.network_id != genesis.network_id:
        raise InputError(f"{file} is a snapshot of another network")
    tips: dict[str, Tip] = {}
    try:
        for chain in dict.fromkeys([GLOBAL, *bundle.snapshots]):
            tips[chain] = tip = _origin(genesis, chain, tips)
            if snapshot := bundle.snapshots.get(chain):
                tips[chain] = snapshot.verified(tip.lineage, machine_of(chain))
        for proof in bundle.lasting:
            tips[GLOBAL].lineage.verify_event(proof)
    except (InputError, VerificationError) as error:
        raise VerificationError(f"{file} is not certified: {error}") from None
    return bundle, _summary(tips)


def load(node: NodeFolder, bundle: Bundle) -> list[str]:
    """Returns the chains that will start from it. One that the node holds is left as it is."""
    with node.locked():
        make_folder(node.data)
        loaded = [one for one in bundle.snapshots if not (node.data / f"{one}.sqlite").exists()]
        for chain in loaded:
            SnapshotFiles(node.data / f"{chain}.snapshots").write(bundle.snapshots[chain])
        retained.add(node.data, bundle.lasting)
    return loaded
