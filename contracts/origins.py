"""Where each chain starts: in the genesis file or, for a region added later, in a vote."""

from contracts.charter import Charter
from contracts.edge_state import EdgeState
from contracts.genesis import GLOBAL, Genesis
from contracts.global_state import GlobalState
from ledger.errors import InputError
from ledger.machine import Restore, State, Tip


def origin(genesis: Genesis, chain: str, global_state: GlobalState | None = None) -> Tip:
    """The chain at height 0. Only a region that genesis doesn't list needs `global_state`."""
    state: State
    if chain == GLOBAL:
        state = GlobalState.at_genesis(genesis)
    elif genesis.region(chain) is not None:
        state = EdgeState.at_genesis(genesis, chain)
    elif global_state is not None and (plan := global_state.constitution.regions.get(chain)):
        charter = Charter.founded(genesis.network_id, chain, genesis.rules, plan.founding)
        state = EdgeState.founded(charter)
    else:
        raise InputError(f"the network has no region {chain!r}")
    return Tip.at_genesis(genesis.chain_id(chain), state)


def restore_of(chain: str) -> Restore:
    return GlobalState.restore if chain == GLOBAL else EdgeState.restore
