"""A region's step to the next protocol version, in the block that applies the directive for it."""

import dataclasses

from msgspec.structs import replace

from bcpfs_contracts.common.protocol import require_known
from bcpfs_contracts.edge_chain.state import EdgeState


def adopt(state: EdgeState, height: int) -> EdgeState:
    """`state` is what the block has left under the old rules, with its epoch closed."""
    require_known(state.config.region, state.protocol)
    return migrate(dataclasses.replace(state, config=replace(state.config, adopted_at=height)))


def migrate(state: EdgeState) -> EdgeState:
    """From version 1 to 2."""
    progress = replace(state.progress, has_quotas=False)
    # The new guards start with even accounts.
    return dataclasses.replace(state, progress=progress, fairness=None)
