"""All that differs between the two kinds of chain, to the node that hosts them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bcpfs_consensus.core import Timing
from bcpfs_consensus.detectors.watchdog import UNTIMED, Pace
from bcpfs_contracts.common.events import Event
from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_contracts.global_chain.transition import GLOBAL_MACHINE
from bcpfs_ledger.machine import Machine
from bcpfs_node.folder.config import Consensus, Storage
from bcpfs_node.production import allowances
from bcpfs_node.production.builder import Builder, EdgeBuilder
from bcpfs_node.production.inputs import Intake
from bcpfs_node.schema.events import EDGE_KINDS, GLOBAL_KINDS


@dataclass(frozen=True, kw_only=True)
class ChainKind:
    machine: Machine
    builder: type[Builder]
    intake: Callable[[Any], Intake]
    events: Mapping[str, type[Event]]
    slowdown: int
    """How many times slower than `node.toml` says it beats."""
    storage: Callable[[Storage], Storage]
    """Its settings, from those of `node.toml`."""
    pace: Callable[[Any], Pace]
    slots: Callable[[Any], int | None]
    """How many a state has scheduled."""

    def timing(self, settings: Consensus) -> Timing:
        return Timing(self.slowdown * settings.heartbeat_ms, self.slowdown * settings.election_ms)


EDGE_CHAIN = ChainKind(
    machine=EDGE_MACHINE,
    builder=EdgeBuilder,
    intake=allowances.edge_intake,
    events=EDGE_KINDS,
    slowdown=1,
    storage=lambda settings: settings,
    pace=lambda state: Pace(state.config.rules.slot_ms, state.config.rules.deadline_ms),
    slots=lambda state: state.progress.slots,
)

# No grant waits for it, so it beats more slowly. Its blocks take longer to run again.
GLOBAL_CHAIN = ChainKind(
    machine=GLOBAL_MACHINE,
    builder=Builder,
    intake=allowances.global_intake,
    events=GLOBAL_KINDS,
    slowdown=2,
    storage=Storage.for_global,
    pace=lambda state: UNTIMED,
    slots=lambda state: None,
)
