"""The main process's door for workers: one of each number, and each from its one folder."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic

from msgspec.structs import replace

from bcpfs_ledger.encoding import Record
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_ledger.keys import SigningKey
from bcpfs_node.folder.placement import NOWHERE, Placement, read_placement, write_placement
from bcpfs_node.host import Host
from bcpfs_node.links.listening import Handshakes, listen, port_of
from bcpfs_node.links.procedures import procedure
from bcpfs_node.links.wire import Wire
from bcpfs_node.relay.view import RegionStatus
from bcpfs_node.version import VERSION
from bcpfs_node.workers.link import WorkerLink

log = logging.getLogger(__name__)

_REFUSAL_S = 5.0
"""A worker that is refused asks again well within this, for as long as it runs."""


class ApiAccess(Record, frozen=True):
    """How the main process reaches a worker's API, at the address from which the worker called."""

    port: int
    fingerprint: bytes
    """SHA-256 of its certificate."""
    token: str


class Application(Record, frozen=True):
    version: str
    network_id: bytes
    operator: str
    number: int
    folder_id: str | None
    """None in a child of the node."""
    pid: int
    address: str
    """For peers."""
    api: ApiAccess


@dataclass(eq=False)
class LinkedWorker:
    link: WorkerLink
    admission: "Admission"
    application: Application = field(init=False)
    statuses: dict[str, RegionStatus] = field(default_factory=dict)
    archived_bytes: int = 0


@procedure
async def apply(worker: LinkedWorker, application: Application) -> None:
    worker.application = application
    worker.admission.admit(worker)


@procedure
async def report(
    worker: LinkedWorker, statuses: dict[str, RegionStatus], archived_bytes: int
) -> None:
    before = [one.validators for one in worker.statuses.values()]
    worker.admission.archived_bytes += archived_bytes - worker.archived_bytes
    worker.statuses, worker.archived_bytes = statuses, archived_bytes
    if before != [one.validators for one in statuses.values()]:
        worker.admission.on_validators()


class Admission:
    def __init__(self, host: Host, context: object) -> None:
        """Workers may run the procedures that take `context`."""
        self._host, self._settings, self._context = host, host.config.workers, context
        recorded = read_placement(host.folder.data)
        self.placement = recorded or NOWHERE
        self.is_placement_known = recorded is not None or self._settings.listen is None
        self.linked: dict[int, LinkedWorker] = {}
        self._refusals: dict[int, tuple[str, float]] = {}
        self.archived_bytes = 0
        """What the node's children have archived."""
        self.on_change: Callable[[LinkedWorker | None], None] = lambda admitted: None
        self.on_validators: Callable[[], None] = lambda: None
        self.key, self.port = SigningKey.generate(), 0
        self._server: asyncio.Server | None = None
        self._handshakes = Handshakes(self._accept)
        self._links: set[WorkerLink] = set()

    async def start(self) -> None:
        settings = self._settings
        if settings.listen is not None:
            self.key = self._host.folder.workers_key()
        if settings.listen is not None or settings.are_children:
            address = settings.listen or "127.0.0.1:0"
            self._server = await listen("workers", address, self._handshakes.new_wire)
            self.port = port_of(self._server)

    async def _accept(self, wire: Wire) -> None:
        try:
            link = await WorkerLink.accept(wire, self.key)
        except (InputError, VerificationError, OSError) as error:
            if not isinstance(error, OSError):
                log.warning("refused a connection for workers: %s", error)
            wire.transport.close()
            return
        worker = LinkedWorker(link, self)
        self._links.add(link)
        link.closed.add_done_callback(lambda _: self._on_closed(worker))
        link.serve(worker, self._context)

    def _objection(self, one: Application) -> str | None:
        host, known = self._host, self.placement.folders.get(one.number)
        if (one.operator, one.network_id) != (host.name, host.genesis.network_id):
            return f"its node.toml and genesis.json are not those of {host.name}"
        if one.version != VERSION:
            return f"it runs release {one.version}, and the node {VERSION}"
        if one.number in self.linked:
            return "another of that number is running: stop the copy"
        if one.number > self._settings.count and known is None:
            return f"[workers] count is {self._settings.count}"
        if one.folder_id is not None and known not in (None, one.folder_id):
            return (
                "it has another folder than before. If the old one is gone for good, "
                f"run 'bcpfs workers replace FOLDER {one.number}' on the node"
            )
        return None

    def admit(self, worker: LinkedWorker) -> None:
        number, id = worker.application.number, worker.application.folder_id
        if objection := self._objection(worker.application):
            cause = f"worker {number} is refused: {objection}"
            if self.refusal_of(number) != cause:
                log.warning("%s", cause)
            self._refusals[number] = (cause, monotonic())
            raise InputError(cause)
        if id is not None and number not in self.placement.folders:
            self.record(replace(self.placement, folders={**self.placement.folders, number: id}))
        worker.link.other = f"worker {number}"
        self.linked[number] = worker
        self._refusals.pop(number, None)
        self.on_change(worker)

    def refusal_of(self, number: int) -> str | None:
        cause, at_s = self._refusals.get(number, (None, 0))
        return cause if monotonic() - at_s < _REFUSAL_S else None

    def record(self, placement: Placement) -> None:
        """On the disk before it is acted on. Half a record would pass for a whole one."""
        if self.is_placement_known:
            write_placement(self._host.folder.data, placement)
        self.placement = placement

    def _on_closed(self, worker: LinkedWorker) -> None:
        self._links.discard(worker.link)
        for number in [number for number, one in self.linked.items() if one is worker]:
            del self.linked[number]
            self._refusals.pop(number, None)
            log.warning("lost worker %d", number)
            self.on_change(None)

    def stop(self) -> None:
        if self._server is not None:
            self._server.close()
        self._handshakes.cancel()
        self.linked = {}
        for link in self._links:
            link.close()
