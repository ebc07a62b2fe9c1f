"""A process that hosts chains: the main one or a worker. It links them to peers, and ticks them."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

from bcpfs_contracts.common.events import RefusedError
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.common.protocol import FIRST
from bcpfs_ledger.encoding import decode
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import Keyring
from bcpfs_ledger.machine import Tip
from bcpfs_node.chains.chain import Chain
from bcpfs_node.chains.grants import GrantService
from bcpfs_node.chains.kinds import EDGE_CHAIN, ChainKind
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.links.directory import PeerRouter
from bcpfs_node.links.mesh import Mesh
from bcpfs_node.links.names import process_name
from bcpfs_node.production.packets import Packet
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.relay.accuser import Accuser
from bcpfs_node.relay.relay import Relay
from bcpfs_node.relay.view import GlobalView, RegionStatus
from bcpfs_node.storage import archive, retained
from bcpfs_node.storage.archive import ArchiveWriter
from bcpfs_node.storage.maintenance import Keeper
from bcpfs_node.storage.usage import DiskUsage
from bcpfs_node.timing.clock import TICK_MS, Clock

log = logging.getLogger(__name__)

_CHECK_FILES_MS = 250
_HAND_OVER_S = 0.5
_LAST_SETTLEMENT_S = 3.0
LONGEST_HAND_OVER_S = _LAST_SETTLEMENT_S + _HAND_OVER_S


class _Task(Protocol):
    async def stop(self) -> None: ...


class Host:
    def __init__(self, folder: NodeFolder, keyring: Keyring, worker: int) -> None:
        self.folder, self.keyring, self.worker = folder, keyring, worker
        self.config, self.genesis = folder.config(), folder.genesis()
        self.name = self.config.name
        self.clock = Clock()
        process = process_name(self.name, worker)
        self.mesh = Mesh(
            self.genesis.network_id, process, keyring, self.clock, self._route, self._lose
        )
        self.mesh.protocol_with = self._protocol_with
        self.routes = PeerRouter(self.mesh, self.config.peers.addresses)
        self.chains: dict[str, Chain[Any]] = {}
        self.services: dict[str, GrantService] = {}
        """By region: where its O-DUs hand in reports."""
        self.relays: dict[str, Relay] = {}
        self.global_view: GlobalView
        self.disk: DiskUsage | None = None
        """None in a worker that shares the node's folder."""
        self._accuser: Accuser
        self._tasks: list[_Task] = []
        self._ticking: asyncio.TimerHandle | None = None
        self._ticks = 0
        self._archive = folder.archive()
        self._archivers: list[ArchiveWriter] = []
        self._files_due_ms = 0.0
        self.fault: str | None = None
        """Why the process must stop, without signing anything more."""
        self.on_fault: Callable[[], object] = lambda: None

    @property
    def served(self) -> list[str]:
        """The regions that can be reached through this process."""
        return list(self.services)

    def _prepare_folder(self) -> None:
        self.folder.data.mkdir(exist_ok=True)
        if self._archive is not None:
            archive.prepare(self._archive, self.genesis)

    def _follow(self, view: GlobalView) -> None:
        self.global_view = view
        self._accuser = Accuser(self.chains, view, self.clock)
        self._tasks.append(self._accuser)

    def _watch_disk(self) -> None:
        self.disk = DiskUsage(self.folder.data, self.archived_bytes)
        self._tasks.append(self.disk)

    def _open(self, name: str, genesis: Tip, kind: ChainKind, *, is_new: bool) -> Chain[Any]:
        self.chains[name] = Chain(
            name,
            genesis,
            kind,
            config=self.config,
            data=self.folder.data,
            keyring=self.keyring,
            mesh=self.routes.links_of(name),
            clock=self.clock,
            is_new=is_new,
        )
        chain_id = genesis.lineage.chain_id
        keepers: list[Keeper] = [retained.keep] if name == GLOBAL else []
        if self._archive is not None:
            self._archivers.append(ArchiveWriter(self._archive, name, chain_id))
            keepers.append(self._archivers[-1].keep)
        self.chains[name].maintenance.before_pruning(keepers, chain_id)
        return self.chains[name]

    def open_region(self, region: str, genesis: Tip, *, is_new: bool) -> None:
        assert region not in self.chains
        chain = self._open(region, genesis, EDGE_CHAIN, is_new=is_new)
        self.services[region] = GrantService(self.name, chain)
        self.relays[region] = Relay(self.name, chain, self.global_view, self.clock)

    def statuses(self) -> dict[str, RegionStatus]:
        return {region: relay.status for region, relay in self.relays.items()}

    def archived_bytes(self) -> int:
        """What this process has written to an archive on the disk of its data."""
        with suppress(OSError):
            if self._archive and self._archive.stat().st_dev == self.folder.data.stat().st_dev:
                return sum(writer.written_bytes for writer in self._archivers)
        return 0

    def _tick(self) -> None:
        self._ticking = asyncio.get_running_loop().call_later(TICK_MS / 1000, self._tick)
        now_ms = self.clock.tick()
        self.mesh.tick(now_ms)
        self._ticks += 1
        for chain in list(self.chains.values()):
            if self._ticks % chain.kind.slowdown == 0:
                chain.tick(now_ms)
            if chain.evidence:
                self._accuser.poke()
        if now_ms >= self._files_due_ms and self.fault is None:
            self._files_due_ms = now_ms + _CHECK_FILES_MS
            self._check_files()

    def _check_files(self) -> None:
        for chain in self.chains.values():
            if lost := chain.maintenance.lost_file():
                self.fault = (
                    f"{lost} was deleted or replaced, so what this node signs is on no disk: "
                    "start it again, and it fetches what is lost from its peers"
                )
                log.critical("stopping: %s", self.fault)
                self.on_fault()
                return

    def _route(self, sender: str, frame: bytes) -> None:
        try:
            packet = decode(frame, Packet)
        except InputError as error:
            self.mesh.penalise(sender, str(error))
            return
        chain = self.chains.get(packet.chain)
        if chain and (name := chain.mesh.operator_at(sender, chain.state.protocol)):
            chain.receive(name, packet.message)

    def _protocol_with(self, operator: str) -> int:
        states = (chain.state for chain in self.chains.values())
        return min((one.protocol for one in states if one.key_of(operator)), default=FIRST)

    def _lose(self, peer: str) -> None:
        for chain in self.chains.values():
            if name := chain.mesh.operator_at(peer):
                chain.peer_lost(name)

    async def hand_over(self) -> None:
        """Settle what is open, pass on the lead of every chain, and vote for the successors."""
        await asyncio.gather(*(self._settle_last(region) for region in self.relays))
        led = [chain for chain in self.chains.values() if chain.replica.leader == self.name]
        for chain in self.chains.values():
            chain.step_aside()
        with suppress(TimeoutError):
            async with asyncio.timeout(_HAND_OVER_S):
                while any(map(_awaits_successor, led)):  # noqa: ASYNC110
                    await asyncio.sleep(0.005)

    async def _settle_last(self, region: str) -> None:
        if self.relays[region].is_settled or not self._can_settle(self.chains[region]):
            return
        try:
            async with asyncio.timeout(_LAST_SETTLEMENT_S):
                await self.relays[region].settle()
        except (TimeoutError, RefusedError, UnavailableError):
            log.warning("%s's last epoch is left for the next start, or the others", region)

    def _can_settle(self, edge: Chain[Any]) -> bool:
        own, above = edge.state.validators, self.global_view.status
        is_member = self.name in own.keys and self.name in above.validators
        return (
            is_member and _linked(edge) + 1 >= own.quorum and len(above.linked) + 1 >= above.quorum
        )

    async def stop(self) -> None:
        if self._ticking is not None:
            self._ticking.cancel()
        for task in (*self._tasks, *self.relays.values()):
            await task.stop()
        if self.relays:
            self.global_view.stop()
        chains, self.chains = self.chains, {}
        for chain in chains.values():
            await chain.stop()
        await self.mesh.stop()


def _linked(chain: Chain[Any]) -> int:
    return sum(map(chain.mesh.is_up, chain.state.validators.keys))


def _awaits_successor(chain: Chain[Any]) -> bool:
    return chain.replica.leader is None and _linked(chain) >= chain.state.validators.quorum
