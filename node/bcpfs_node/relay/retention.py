"""How far the global chain may be pruned: never past a directive that a region may still need."""

from bcpfs_consensus.outbox import Certified
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_node.chains.chain import Chain
from bcpfs_node.relay.view import RegionStatuses


class GlobalRetention:
    def __init__(self, name: str, chain: Chain[GlobalState], hosted: RegionStatuses) -> None:
        self._name, self._chain, self._hosted = name, chain, hosted
        self._epochs = {name: one.epoch for name, one in chain.state.books.regions.items()}
        self._heard: dict[str, int] = {}
        """By region: the height that anchored its last epoch, if that was since this start."""
        chain.observers.append(self._on_block)

    def _on_block(self, certified: Certified | None) -> None:
        chain, hosted, needed = self._chain, self._hosted(), []
        for name, progress in chain.state.books.regions.items():
            if certified and progress.epoch != self._epochs.get(name):
                self._heard[name] = certified.certificate.result.height
            self._epochs[name] = progress.epoch
            edge = hosted.get(name)
            if edge is None or self._name not in progress.validators.keys:
                # Its operators may all be away. A snapshot would take them past its directives.
                needed.append(self._heard.get(name, 0))
            elif edge.directive < progress.directives:
                needed.append(edge.directive_height)
        chain.maintenance.settled_height = min(needed, default=chain.height + 1) - 1
