"""Only for a global chain at protocol version 1, which has no limits until they are asked for."""

from bcpfs_contracts.common.directives import MAX_ORDERS
from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.global_chain.draft import Draft
from bcpfs_contracts.global_chain.events import LimitsEnforced


def enforce_limits(draft: Draft, signer: str) -> None:
    if draft.config.is_limited:
        raise RefusedError("stale", "the limits are in force already")
    draft.amend(asked_for_limits=True)
    draft.events.append(LimitsEnforced(signer))


def send_unpaced(draft: Draft, region: str, is_amended: bool) -> None:
    """New parameters go last: they may name other signers than those of this block."""
    orders = draft.orders.get(region, [])
    parts = [orders[i : i + MAX_ORDERS] for i in range(0, len(orders), MAX_ORDERS)]
    parameters = draft.new_parameters(region) if is_amended else None
    if parameters is not None:
        parts = parts or [[]]
    for count, part in enumerate(parts, 1):
        draft.send(region, part, parameters if count == len(parts) else None)
