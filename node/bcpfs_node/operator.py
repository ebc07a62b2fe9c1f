"""An operator's main process: the global chain, and what its decisions mean for the regions."""

import logging

from bcpfs_consensus.outbox import Certified
from bcpfs_contracts.common.genesis import GLOBAL
from bcpfs_contracts.global_chain.calls import TakeSeat
from bcpfs_contracts.global_chain.state import GlobalState
from bcpfs_contracts.origins import origin
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import Keyring
from bcpfs_node.a1.notifier import Notifier
from bcpfs_node.chains.chain import Chain
from bcpfs_node.chains.kinds import GLOBAL_CHAIN
from bcpfs_node.credentials import require_usable_keys
from bcpfs_node.folder.certificate import ServerCertificate
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.host import Host
from bcpfs_node.links import roster
from bcpfs_node.links.names import MAIN
from bcpfs_node.links.procedures import Here
from bcpfs_node.relay.adopter import Adopter
from bcpfs_node.relay.failover import FailoverTask, is_current
from bcpfs_node.relay.retention import GlobalRetention
from bcpfs_node.relay.timekeeper import Timekeeper
from bcpfs_node.relay.view import GlobalView
from bcpfs_node.statements.index import StatementIndex
from bcpfs_node.workers.regions import Regions

log = logging.getLogger(__name__)

_PUBLISH_TICKS = 5


class Node(Host):
    def __init__(self, folder: NodeFolder) -> None:
        folder.config()
        if folder.is_workers:
            raise InputError(f"{folder.path} is a worker's folder: run it with 'bcpfs worker'")
        super().__init__(folder, Keyring(folder.keys()), MAIN)
        self.global_chain: Chain[GlobalState]
        self.regions: Regions
        """All that the operator hosts, here or in workers."""
        self.notifier: Notifier
        self.statements: StatementIndex
        self.adopter: Adopter
        self.certificate: ServerCertificate | None = None
        """The API's, if it has TLS."""
        self._seating: FailoverTask
        self._timekeeper: Timekeeper
        self._failed_to_host = False

    @property
    def served(self) -> list[str]:
        return self.regions.names

    async def start(self) -> None:
        founder = next((one for one in self.genesis.operators if one.name == self.name), None)
        if founder and self.folder.is_unused and self.keyring.find(founder.key) is None:
            raise InputError(
                f"{self.folder.genesis_file} is another network's genesis: "
                f"it does not list {self.name} with this folder's key"
            )
        if founder and self.folder.is_unused:
            require_usable_keys(self.genesis)
        self._prepare_folder()
        is_new = self.folder.is_unused
        chain = self._open(GLOBAL, origin(self.genesis, GLOBAL), GLOBAL_CHAIN, is_new=is_new)
        self.global_chain = chain
        self._follow(GlobalView(Here(chain)))
        self.regions = regions = Regions(self, chain, self._link)
        self._tasks.append(regions)
        regions.host(roster.regions_of(chain.state, self.name), is_new=is_new)
        self.folder.mark_used()
        chain.observers.append(self._on_global_block)
        GlobalRetention(self.name, chain, regions.statuses)
        self._watch_disk()
        self._seating = FailoverTask(
            "taking a seat", self.clock, self._awaited_on, self._seat_turn, self._take_seat
        )
        self.notifier = Notifier(self.name, chain)
        self.statements = StatementIndex(chain)
        self.adopter = Adopter(chain, self.mesh, self.keyring, self.clock, self._is_whole)
        self._tasks += [self._seating, self.notifier, self.statements, self.adopter]
        self._timekeeper = Timekeeper(chain, self.mesh, self.keyring, self.clock)
        self._tasks.append(self._timekeeper)
        await self.mesh.start(self.config.peers.listen)
        known = chain.state.config.operators.get(self.name)
        if known is None:
            log.warning("%s is not an operator yet, and waits for a vote to admit it", self.name)
        if known and known.status == "left" and not self._has_seat():
            log.warning("%s has left the network, and only serves its history", self.name)
        else:
            self._link()
        self._tick()
        await regions.workers.start()

    def archived_bytes(self) -> int:
        return super().archived_bytes() + self.regions.workers.archived_bytes

    def _is_whole(self) -> bool:
        return self.regions.statuses().keys() >= set(self.regions.names)

    def _protocol_with(self, operator: str) -> int:
        """Workers' regions count too: their links rest on the main processes'."""
        config = self.global_chain.state.config
        shared = (plan.protocol for plan in config.regions.values() if operator in plan.holdings)
        return min(shared, default=config.protocol)

    def _has_seat(self) -> bool:
        state = self.global_chain.state
        seats = {name: one.validators for name, one in state.books.regions.items()}
        seats |= {name: one.validators for name, one in self.regions.statuses().items()}
        return any(self.name in one.keys for one in (state.validators, *seats.values()))

    def _link(self) -> None:
        state = self.global_chain.state
        hosted = [state.validators, *(one.validators for one in self.regions.statuses().values())]
        self.routes.update(roster.members(state, hosted, self.config.peers.addresses), {})
        self.regions.announce()

    def _on_global_block(self, certified: Certified | None) -> None:
        chain = self.global_chain
        if GLOBAL not in self.chains:
            return
        key = chain.state.key_of(self.name)
        if key is not None and self.keyring.find(key) is None:
            self._reload_keys()
        self.regions.publish()
        # Only a node that has not lost its disk knows that it sees this block for the first time.
        promises = chain.replica.core.promises
        height = certified.certificate.result.height if certified else 0
        is_new = not promises.amnesiac and promises.silent_through < height
        try:
            regions = roster.regions_of(chain.state, self.name)
            self.regions.host(regions, is_new=is_new and not self._failed_to_host)
        except (InputError, OSError) as error:
            # The next block tries again, but can no longer vouch for this one.
            self._failed_to_host = True
            log.error("cannot start a new region's chain: %s", error)
        self._link()
        self._seating.poke()

    def _reload_keys(self) -> None:
        try:
            for key in self.folder.keys():  # noqa: SIM118 - not a mapping
                self.keyring.add(key)
        except (InputError, OSError) as error:
            log.error("cannot read the keys: %s", error)

    def _awaited_on(self) -> str | None:
        return next(iter(self.global_chain.state.config.awaited_on(self.name)), None)

    def _seat_turn(self) -> int | None:
        """Not before every chain that awaits us has been fetched up to its head."""
        chain = self.global_chain
        if not is_current(chain) or chain.replica.core.promises.amnesiac:
            return None
        fetched = [name for name, one in self.regions.statuses().items() if one.is_fetched]
        return (
            0 if {GLOBAL, *fetched}.issuperset(chain.state.config.awaited_on(self.name)) else None
        )

    async def _take_seat(self) -> None:
        if chain := self._awaited_on():
            await self.global_chain.call(TakeSeat(chain))

    def _tick(self) -> None:
        super()._tick()
        if self._ticks % _PUBLISH_TICKS == 1:
            self._timekeeper.tick()
            self.regions.publish()

    async def hand_over(self) -> None:
        # The workers first: their last epochs go through the global chain.
        await self.regions.hand_over_workers()
        await super().hand_over()
