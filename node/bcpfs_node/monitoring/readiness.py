"""Whether a node should be sent requests."""

from typing import Any

from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_ledger.encoding import Record
from bcpfs_node.chains.chain import Chain
from bcpfs_node.host import Host
from bcpfs_node.links.handshake import LOST_KEY
from bcpfs_node.links.procedures import procedure
from bcpfs_node.operator import Node

_BEHIND_MS = 1000
_BEHIND_BLOCKS = 2
"""A healthy follower is a block or two behind at any instant."""


def obstacle(node: Host, chain: Chain[Any]) -> str | None:
    """Why a validator that is not signing will not come to sign by just waiting, if that is so."""
    keys, replica = chain.state.validators.keys, chain.replica
    if replica.is_signing or replica.blocks_behind or node.name not in keys:
        return None
    if node.keyring.find(keys[node.name]) is None:
        return f"not signing: {LOST_KEY}"
    unlinked = [name for name in keys if name != node.name and not chain.mesh.is_up(name)]
    if unlinked and replica.core.promises.amnesiac:
        cause = node.mesh.trouble or f"it has no link to {', '.join(unlinked)}"
        return f"not signing until it has heard from its peers: {cause}"
    return None


def hindrance(node: Host, chain: Chain[Any]) -> str | None:
    """Why this node cannot take its part in `chain` now, if it cannot."""
    state, replica = chain.state, chain.replica
    slot_ms = chain.pace.slot_ms or _BEHIND_MS
    if node.fault is not None:
        return "its data is gone from the disk"
    if replica.halt is not None:
        return replica.halt
    if chain.disk_error is not None:
        return "the disk refuses writes"
    if node.name not in state.validators.keys:
        return f"{node.name} is not one of its validators"
    if replica.blocks_behind > max(_BEHIND_BLOCKS, _BEHIND_MS // slot_ms):
        return f"{replica.blocks_behind} blocks behind"
    if not replica.is_signing:
        return obstacle(node, chain) or "not signing until it has caught up with its peers"
    if replica.leader is None:
        needs = f"no leader: it needs {state.validators.quorum} operators up and linked"
        return f"{needs}; {node.mesh.trouble}" if node.mesh.trouble else needs
    return None


class Readiness(Record, frozen=True):
    is_validator: bool
    hindrance: str | None


@procedure
async def _verdicts(host: Host) -> dict[str, Readiness]:
    return {
        name: Readiness(host.name in chain.state.validators.keys, hindrance(host, chain))
        for name, chain in host.chains.items()
    }


async def hindrances(node: Node, chain: str | None) -> dict[str, str | None]:
    """Of that chain, or else of those on which the node is judged.

    Those are its regions, since grants keep coming while the global chain is away; with none, that.
    """
    told = await node.regions.survey(_verdicts)
    found = {name: one for verdicts in told.values() for name, one in verdicts.items()}
    found |= {name: Readiness(True, cause) for name, cause in node.regions.causes(found).items()}
    held = [name for name in (*node.served, GLOBAL) if name in found and chain in (None, name)]
    serving = [name for name in held if name != GLOBAL and found[name].is_validator]
    return {name: found[name].hindrance for name in serving or held}
