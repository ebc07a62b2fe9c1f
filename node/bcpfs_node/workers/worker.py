"""A worker, for as long as one link to the main process lasts, and the orders that it takes."""

from bcpfs_contracts.edge_chain.transition import EDGE_MACHINE
from bcpfs_ledger.keys import Keyring, SigningKey
from bcpfs_ledger.machine import Tip
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.host import Host
from bcpfs_node.links.directory import Directory
from bcpfs_node.links.peer import PeerContact
from bcpfs_node.links.procedures import procedure
from bcpfs_node.relay.view import AnchorProgress, GlobalStatus, GlobalView, RegionStatus
from bcpfs_node.workers.admission import report
from bcpfs_node.workers.link import WorkerLink

_REPORT_TICKS = 10


class Worker(Host):
    def __init__(self, folder: NodeFolder, number: int, main: WorkerLink) -> None:
        super().__init__(folder, Keyring([]), number)
        self._main = main
        self._reported: tuple[dict[str, RegionStatus], int] = ({}, 0)

    async def start(self, listen: str) -> int:
        """Returns the port for peers."""
        self._prepare_folder()
        self._follow(GlobalView(self._main))
        if not self.config.workers.are_children:
            self._watch_disk()
        self._main.serve(self)
        port = await self.mesh.start(listen)
        self._tick()
        return port

    def _tick(self) -> None:
        super()._tick()
        if self._ticks % _REPORT_TICKS == 0:
            news = (self.statuses(), 0 if self.disk else self.archived_bytes())
            if news != self._reported:
                self._reported = news
                self._main.tell(report, *news)


@procedure
async def take_keys(worker: Worker, seeds: list[bytes]) -> None:
    for seed in seeds:
        worker.keyring.add(SigningKey(seed))


@procedure
async def take_routes(
    worker: Worker, members: dict[str, PeerContact], directories: dict[str, Directory]
) -> None:
    worker.routes.update(members, directories)


@procedure
async def take_view(
    worker: Worker, status: GlobalStatus, anchored: dict[str, AnchorProgress]
) -> None:
    worker.global_view.update(status, anchored)


@procedure
async def open_region(host: Host, region: str, first_state: bytes, is_new: bool) -> None:
    genesis = Tip.at_genesis(host.genesis.chain_id(region), EDGE_MACHINE.restore(first_state))
    host.open_region(region, genesis, is_new=is_new)


@procedure
async def hand_over(worker: Worker) -> None:
    await worker.hand_over()
