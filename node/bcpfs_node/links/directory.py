"""Which of a peer's processes serves each region, and so which links this process needs.

Main processes are always linked, and tell each other their `Directory`. Any other two processes are
linked while they share a region. On a chain, only the process that its operator names is heard.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated

from msgspec import Meta

from bcpfs_contracts.common.genesis import MAX_REGIONS
from bcpfs_contracts.common.protocol import FIRST
from bcpfs_ledger.encoding import Name, Record, decode, encode_in_order
from bcpfs_ledger.errors import InputError
from bcpfs_node.folder.config import MAX_WORKERS, split_address
from bcpfs_node.links.mesh import Mesh
from bcpfs_node.links.names import MAIN, is_worker, operator_of, process_name
from bcpfs_node.links.peer import PeerContact

_Number = Annotated[int, Meta(ge=MAIN, le=MAX_WORKERS)]
_Address = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_.:\[\]-]*:[0-9]{1,5}$(?!\n)", max_length=260)]


class Directory(Record, frozen=True):
    regions: Annotated[dict[Name, _Number], Meta(max_length=MAX_REGIONS)]
    """All that the operator hosts, each with its worker."""
    addresses: Annotated[dict[_Number, _Address], Meta(max_length=MAX_WORKERS)]
    """Of the workers that are up. One without a host is on the main process's."""


class ChainLinks:
    """The mesh as one chain sees it: by operator."""

    __slots__ = ("_mesh", "processes")

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self.processes: dict[str, str] = {}
        """Of the operators that serve this chain from a worker."""

    def send(self, names: Iterable[str], frame: bytes) -> None:
        for name in names:
            self._mesh.send(self.processes.get(name, name), frame)

    def is_up(self, name: str) -> bool:
        return self._mesh.is_up(self.processes.get(name, name))

    def penalise(self, name: str, cause: str) -> None:
        self._mesh.penalise(self.processes.get(name, name), cause)

    def cork(self) -> None:
        self._mesh.is_corked = True

    def uncork(self) -> None:
        self._mesh.uncork()

    def operator_at(self, process: str, protocol: int = FIRST) -> str | None:
        """The operator for which that process speaks on this chain, at that version, if any.

        A peer that is too old for one chain keeps its link while it is needed on another.
        """
        if protocol > self._mesh.protocols.get(process, protocol):
            return None
        name = operator_of(process)
        return name if self.processes.get(name, name) == process else None


class PeerRouter:
    def __init__(self, mesh: Mesh, overrides: Mapping[str, str]) -> None:
        self._mesh, self._overrides = mesh, overrides
        self._chains: dict[str, ChainLinks] = {}
        self.members: dict[str, PeerContact] = {}
        self.directories: dict[str, Directory] = {}
        """By operator, our own included."""
        self.on_change: Callable[[], object] = lambda: None
        mesh.on_greeting = self._on_greeting

    def links_of(self, chain: str) -> ChainLinks:
        self._chains[chain] = ChainLinks(self._mesh)
        self._link()
        return self._chains[chain]

    def update(self, members: dict[str, PeerContact], directories: Mapping[str, Directory]) -> None:
        known = {k: one for k, one in {**self.directories, **directories}.items() if k in members}
        if (members, known) != (self.members, self.directories):
            self.members, self.directories = members, known
            self._link()
            self.on_change()

    def announce(self, own: Directory) -> None:
        self._mesh.greet(encode_in_order(own))
        self.update(self.members, {self._mesh.name: own})

    def _on_greeting(self, sender: str, frame: bytes) -> None:
        try:
            directory = decode(frame, Directory)
            for address in directory.addresses.values():
                split_address(f"host{address}")
        except InputError as error:
            self._mesh.penalise(sender, f"its directory is malformed: {error}")
        else:
            self.update(self.members, {sender: directory})

    def _link(self) -> None:
        me = self._mesh.name
        wanted = {} if is_worker(me) else dict(self.members)
        for chain, links in self._chains.items():
            links.processes = {}
            for name, directory in self.directories.items():
                if (worker := directory.regions.get(chain)) is None:
                    continue
                process = process_name(name, worker)
                if worker != MAIN:
                    links.processes[name] = process
                is_due = name != operator_of(me) or process == me
                if is_due and (address := self._address(name, worker)):
                    wanted[process] = PeerContact(address, self.members[name].keys)
        self._mesh.set_members(wanted)

    def _address(self, name: str, worker: int) -> str | None:
        main = self.members[name].address
        if worker == MAIN:
            return main
        if (address := self.directories[name].addresses.get(worker)) is None:
            return None
        host, _, port = address.rpartition(":")
        told = f"{host or main.rpartition(':')[0]}:{port}"
        return self._overrides.get(process_name(name, worker), told)
