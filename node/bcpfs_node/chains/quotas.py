"""Keeping places for every member's users, once a region is full enough for that to matter.

Not before: a node of a release without quotas would refuse the call, and fall off the chain.
"""

import asyncio
from contextlib import suppress

from bcpfs_consensus.outbox import Certified
from bcpfs_contracts.common.limits import MAX_USERS
from bcpfs_contracts.common.transactions import EnforceQuotas
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_node.chains.chain import Chain
from bcpfs_node.production.submitter import UnavailableError

CROWDED_USERS = MAX_USERS // 4


def enforce_when_crowded(operator: str, chain: Chain[EdgeState]) -> None:
    """Every member's node asks, since the one that fills the region would not."""
    asked: asyncio.Future[Certified] | None = None

    def on_block(_: Certified | None) -> None:
        nonlocal asked
        state = chain.state
        if state.progress.has_quotas or len(state.registry.users) < CROWDED_USERS:
            return
        if (asked is None or asked.done()) and state.key_of(operator) is not None:
            with suppress(UnavailableError):
                asked = chain.ordering.submitter.call(EnforceQuotas())
                # If it fails, the next block asks again.
                asked.add_done_callback(lambda future: future.cancelled() or future.exception())

    chain.observers.append(on_block)
