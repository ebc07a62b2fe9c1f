"""A region's edge chain in this process: the real contracts, on blocks that nobody disputes."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import msgspec

from bcpfs.cluster.founding import genesis_of
from bcpfs.demo.run import blueprint_of
from bcpfs_contracts.common.events import Disputed, Event, Rejected
from bcpfs_contracts.common.transactions import Report, ServiceReport
from bcpfs_contracts.edge_chain.state import EdgeState
from bcpfs_contracts.edge_chain.transition import apply
from bcpfs_ledger.blocks import Block, Transaction
from bcpfs_ledger.encoding import encode
from bcpfs_ledger.keys import SigningKey
from bcpfs_radio.world import RegionModel, World

_UNSIGNED, _NO_PARENT = bytes(64), bytes(32)


class LocalChain:
    """Founded as `bcpfs demo` founds a cluster, so users have the ids 1, 2, … in their order."""

    def __init__(
        self, world: World, region: RegionModel, fairness_alpha: int | None = None
    ) -> None:
        blueprint = blueprint_of(replace(world, regions=[region]))
        keys = {name: SigningKey.generate() for name in blueprint.names}
        genesis = genesis_of(blueprint, keys, dict.fromkeys(keys, "localhost:1"))
        state = EdgeState.at_genesis(genesis, genesis.regions[0].name)
        config = msgspec.structs.replace(state.config, fairness_alpha=fairness_alpha)
        self.state, self.height = replace(state, config=config), 0
        self.events: list[Event] = []
        """Of the last block."""
        self._mishaps: Counter[str] = Counter()

    def apply(self, reports: Mapping[str, Report | ServiceReport]) -> None:
        """One block, with one report from each of these operators."""
        self.height += 1
        inputs = (Transaction(name, encode(body), _UNSIGNED) for name, body in reports.items())
        block = Block(self.height, _NO_PARENT, tuple(inputs))
        self.state, self.events = apply(self.state, block)
        for event in self.events:
            if isinstance(event, Rejected):
                self._mishaps[f"Reports that the contracts refused as {event.cause}"] += 1
            elif isinstance(event, Disputed):
                self._mishaps["Disputes that stopped two operators from pooling"] += 1

    @property
    def notes(self) -> list[str]:
        return [f"{what}: {count:,}." for what, count in self._mishaps.items()]
