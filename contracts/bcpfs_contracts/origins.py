"""Where each chain starts: in the genesis file or, for a region added later, in a vote."""

from bcpfs_contracts.common.genesis import GLOBAL, Genesis
from bcpfs_contracts.common.protocol import NEWEST
from bcpfs_contracts.edge_chain.config import RegionConfig
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_contracts.global_chain.transition import GLOBAL_MACHINE
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.machine import Machine, State, Tip


def origin(genesis: Genesis, chain: str, global_state: GlobalState | None = None) -> Tip:
    """The chain at height 0. Only a region that genesis doesn't list needs `global_state`."""
    if genesis.protocol > NEWEST:
        raise InputError(
            f"the network was founded at protocol version {genesis.protocol}, and this release "
            f"knows versions up to {NEWEST}: upgrade it"
        )
    state: State
    if chain == GLOBAL:
        state = GlobalState.at_genesis(genesis)
    elif genesis.region(chain) is not None:
        state = EdgeState.at_genesis(genesis, chain)
    elif global_state is not None and (plan := global_state.config.regions.get(chain)):
        config = RegionConfig.founded(genesis.network_id, chain, genesis.rules, plan.founding)
        state = EdgeState.founded(config)
    else:
        raise InputError(f"the network has no region {chain!r}")
    return Tip.at_genesis(genesis.chain_id(chain), state)


def machine_of(chain: str) -> Machine:
    return GLOBAL_MACHINE if chain == GLOBAL else EDGE_MACHINE
