"""What the global chain's decisions mean for one node: whom it links to, and what it hosts."""

from collections.abc import Iterable, Mapping

from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_ledger.validators import ValidatorSet
from bcpfs_node.links.peer import PeerContact


def members(
    state: GlobalState, hosted: Iterable[ValidatorSet], addresses: Mapping[str, str]
) -> dict[str, PeerContact]:
    """A key that has been retired stays good until every chain has certified its retirement."""
    operators = state.config.operators
    keys = {name: {one.key} for name, one in operators.items() if one.status != "left"}
    for validators in (*(region.validators for region in state.books.regions.values()), *hosted):
        for name, key in validators.keys.items():
            keys.setdefault(name, set()).add(key)
    return {
        name: PeerContact(addresses.get(name, operator.address), frozenset(keys[name]))
        for name, operator in operators.items()
        if name in keys
    }


def regions_of(state: GlobalState, name: str) -> list[str]:
    """Those that the operator serves, is catching up with, or has yet to be released from."""
    return [
        region
        for region, plan in state.config.regions.items()
        if name in plan.holdings
        or name in plan.joining
        or name in state.books.regions[region].validators.keys
    ]
