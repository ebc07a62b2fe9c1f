"""A cluster's folder, and the node processes started from it."""

import asyncio
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self

from bcpfs.cluster.founding import Blueprint, found
from bcpfs.cluster.ports import Ports
from bcpfs_ledger.errors import InputError, VerificationError
from bcpfs_node.client import ApiError, Client, Endpoint, UnreachableError
from bcpfs_node.credentials import read_genesis
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.process.children import Child
from bcpfs_node.schema.core import Status

_POLL_S = 0.03


def _natural(name: str) -> list[str]:
    return [part.zfill(12) for part in re.split(r"(\d+)", name)]


class Cluster:
    """`async with Cluster(folder)` starts every node, waits until they are ready, and stops them.

    Without that it is a view of the folder, for a cluster that something else runs.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        if not (self.folder / "genesis.json").is_file():
            if re.fullmatch(r"https?:/.*|[\w.-]+:\d+", str(folder)):
                raise InputError(
                    f"{folder} is no folder. The commands that only call a node, such as "
                    "'bcpfs status', also take its URL, written as http://HOST:PORT"
                )
            raise InputError(f"{folder} holds no cluster: make one with 'bcpfs init {folder}'")
        self.genesis = read_genesis(self.folder / "genesis.json")
        self.children: dict[str, Child] = {}
        self.ports = Ports()

    @classmethod
    def create(cls, folder: str | Path, blueprint: Blueprint | None = None) -> Self:
        """Found a cluster in `folder`, on free ports."""
        ports = Ports()
        try:
            found(Path(folder), blueprint or Blueprint(), ports.take, ports.take)
            cluster = cls(folder)
        except BaseException:
            ports.release()
            raise
        cluster.ports = ports
        return cluster

    @property
    def names(self) -> list[str]:
        """The operators that have a node's folder here."""
        if (self.folder / "node.toml").is_file():
            return [NodeFolder(self.folder).config().name]
        return sorted((path.parent.name for path in self.folder.glob("*/node.toml")), key=_natural)

    def node(self, name: str) -> NodeFolder:
        if name not in self.names:
            raise InputError(
                f"{self.folder} has no operator {name!r}: it has {', '.join(self.names)}"
            )
        is_single = (self.folder / "node.toml").is_file()
        return NodeFolder(self.folder if is_single else self.folder / name)

    def endpoint(self, name: str) -> Endpoint:
        folder = self.node(name)
        return Endpoint(name, folder.url(), folder.token(), folder.ca_file())

    def client(self, name: str | None = None, *, timeout_s: float = 5.0) -> Client:
        """A client that acts for `name`, the first operator by default, and reads from any node."""
        names = dict.fromkeys([name or self.names[0], *self.names])
        return Client(self.genesis, [self.endpoint(one) for one in names], timeout_s=timeout_s)

    def start(
        self,
        name: str,
        *,
        module: str = "bcpfs",
        arguments: Sequence[str] = ("node",),
        environment: Mapping[str, str] | None = None,
        program: str | None = None,
    ) -> Child:
        """Start a node, as `python -m MODULE ARGUMENTS FOLDER`. It logs to `node.log` there."""
        if name in self.children:
            if self.children[name].is_running:
                raise InputError(f"{name} is already running")
            self.kill(name)
        folder = self.node(name).path
        with (folder / "node.log").open("ab") as log:
            command = [*arguments, str(folder.resolve())]
            self.children[name] = Child(
                command, module=module, stderr=log, environment=environment, program=program
            )
        return self.children[name]

    def kill(self, name: str) -> None:
        """kill -9."""
        self.children.pop(name).kill()

    async def stop(self, name: str | None = None) -> None:
        """Stop one node, or all, cleanly."""
        names = list(self.children) if name is None else [name]
        await asyncio.gather(*(self.children.pop(one).stop() for one in names))

    async def answers(self, names: Iterable[str] | None = None) -> dict[str, Status | str | None]:
        """Each node's status; or None if nothing listens there; or else what is wrong."""

        async def ask(name: str) -> Status | str | None:
            async with Client(self.genesis, self.endpoint(name), timeout_s=2) as client:
                try:
                    status = await client.status()
                except UnreachableError as error:
                    return None if error.is_absent else str(error)
                except ApiError as error:
                    return f"{self.node(name).url()} gives no status: {error}"
            is_ours = (status.name, status.network_id) == (name, self.genesis.network_id.hex())
            return status if is_ours else f"another node answers at {self.node(name).url()}"

        wanted = self.names if names is None else list(names)
        return dict(zip(wanted, await asyncio.gather(*map(ask, wanted)), strict=True))

    async def statuses(self, names: Iterable[str] | None = None) -> dict[str, Status | None]:
        """Each node's status, or None if it does not answer, or something else answers there."""
        answers = await self.answers(names)
        return {name: one if isinstance(one, Status) else None for name, one in answers.items()}

    async def wait_until(
        self,
        what: str,
        holds: Callable[[list[Status]], bool],
        names: Iterable[str] | None = None,
        timeout_s: float = 60,
    ) -> dict[str, Status]:
        """Wait until the named nodes, by default those started here, all answer and `holds`."""
        wanted = list((self.children or self.names) if names is None else names)
        ends_s = asyncio.get_running_loop().time() + timeout_s
        while True:
            answers = await self.answers(wanted)
            found = {name: one for name, one in answers.items() if isinstance(one, Status)}
            for name in wanted:
                if name in self.children and not self.children[name].is_running:
                    raise InputError(f"{name} stopped: {self.last_words(name)}")
            if len(found) == len(wanted) and holds(list(found.values())):
                return found
            if asyncio.get_running_loop().time() > ends_s:
                late = f"after {timeout_s:g} s the nodes are still not {what}"
                causes = [one for one in answers.values() if isinstance(one, str)]
                raise VerificationError(": ".join([late, *causes[:1]]))
            await asyncio.sleep(_POLL_S * (1 if len(found) == len(wanted) else 3))

    async def wait_ready(self, names: Iterable[str] | None = None, timeout_s: float = 60) -> None:
        """Until the nodes are linked to each other and follow one of them on every chain."""
        await self.wait_until("ready", _are_ready, names, timeout_s)

    async def wait_level(
        self, names: Iterable[str] | None = None, timeout_s: float = 60
    ) -> dict[str, Status]:
        """Until the nodes are at the same height on every chain. Returns their statuses."""
        return await self.wait_until("at one height", _are_level, names, timeout_s)

    def last_words(self, name: str) -> str:
        with (self.node(name).path / "node.log").open("rb") as log:
            log.seek(max(log.seek(0, 2) - 2000, 0))
            lines = log.read().decode(errors="replace").splitlines()
        return lines[-1].removeprefix("bcpfs: ") if lines else "it gave no reason"

    async def __aenter__(self) -> Self:
        try:
            for name in self.names:
                if name not in self.children:
                    self.start(name)
            await self.wait_ready()
        except BaseException:
            await self.__aexit__(None, None, None)
            raise
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        at: TracebackType | None,
    ) -> None:
        await self.stop()
        self.ports.release()


def _are_ready(statuses: list[Status]) -> bool:
    # A node that awaits admission has no links yet.
    statuses = [s for s in statuses if any(s.name in chain.validators for chain in s.chains)]
    names = {status.name for status in statuses}
    leaders: dict[str, str | None] = {}
    for status in statuses:
        if status.unavailable:
            return False
        if not all(is_up for peer, is_up in status.peers.items() if peer in names):
            return False
        for chain in status.chains:
            if status.name not in chain.validators:
                continue
            if chain.leader is None or leaders.setdefault(chain.name, chain.leader) != chain.leader:
                return False
            if not chain.signing or chain.blocks_behind > 2 or names.intersection(chain.unlinked):
                return False
    return True


def _are_level(statuses: list[Status]) -> bool:
    heights: dict[str, int] = {}
    chains = (c for status in statuses for c in status.chains if status.name in c.validators)
    return all(heights.setdefault(chain.name, chain.height) == chain.height for chain in chains)
