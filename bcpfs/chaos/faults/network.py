"""Delay, jitter, loss and cuts between the operators of a local cluster, with no privileges.

    cluster = Cluster.create(folder)
    async with Network(cluster, Impairment(delay_ms=5)), cluster:
        ...

Each node is set to dial each peer through a loopback proxy of its own. A node sends only on the
connections that it dialled, so every direction of every link can be shaped by itself.
"""

import asyncio
import socket
from collections.abc import Mapping
from itertools import permutations
from typing import Self

import msgspec
from msgspec.structs import asdict, replace

from bcpfs.chaos.faults.proxy import Forwarding
from bcpfs.chaos.timeline import MAX_DELAY_MS, MAX_LOSS
from bcpfs.cluster import Child, Cluster
from bcpfs.cluster.ports import Ports
from bcpfs_ledger.errors import InputError
from bcpfs_node.folder.config import Peers, split_address

PROXY = "bcpfs.chaos.faults.proxy"
_LOOPBACK = "127.0.0.1"

Pair = tuple[str, str]
"""A sender and a receiver."""


class Impairment(msgspec.Struct, frozen=True, kw_only=True):
    """What one direction of a link does to the bytes on it."""

    delay_ms: float = 0
    """One way."""
    jitter_ms: float = 0
    """Each delay is uniform within this much of `delay_ms`."""
    loss: float = 0
    """The chance that a write is lost. As on TCP, it then comes 200 ms and a round trip later."""
    is_cut: bool = False
    """Nothing passes and nobody is told. What is still being sent arrives once the cut ends."""

    def __post_init__(self) -> None:
        limits = {"delay_ms": MAX_DELAY_MS, "jitter_ms": MAX_DELAY_MS, "loss": MAX_LOSS}
        for name, most in limits.items():
            if not 0 <= getattr(self, name) <= most:
                raise InputError(f"{name} must be from 0 to {most}, not {getattr(self, name)}")


class FaultyNetwork:
    """Enter it before the nodes start. On leaving, their settings are put back."""

    def __init__(self, cluster: Cluster, usual: Impairment | None = None) -> None:
        self.usual = usual or Impairment()
        self._folders = {name: cluster.node(name) for name in cluster.names}
        self._peers = {name: folder.config().peers for name, folder in self._folders.items()}
        self._held = Ports()
        self._ports: dict[Pair, int] = {}
        self._asking = asyncio.Lock()

    async def __aenter__(self) -> Self:
        self._control, theirs = socket.socketpair()
        self._control.setblocking(False)
        with theirs:
            self.process = self._launch(theirs)
        try:
            self._ports = {pair: self._held.take() for pair in permutations(self._folders, 2)}
            await self.shape({})
            for name, peers in self._peers.items():
                host = self._host_of(None)
                detours = {b: f"{host}:{port}" for (a, b), port in self._ports.items() if a == name}
                self._configure(name, replace(peers, addresses=detours))
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self.process.kill()
        self._control.close()
        self._held.release()
        for name, peers in self._peers.items():
            self._configure(name, peers)

    def _launch(self, control: socket.socket) -> Child:
        return Child([_LOOPBACK], module=PROXY, stdin=control.fileno(), stdout=control.fileno())

    def _host_of(self, name: str | None) -> str:
        """Of that node, or with None of the proxy."""
        return _LOOPBACK

    def _configure(self, name: str, peers: Peers) -> None:
        folder = self._folders[name]
        folder.write_config(replace(folder.config(), peers=peers))

    async def shape(self, links: Mapping[Pair, Impairment]) -> None:
        """From now on these links are as given, and all others as usual."""
        routes = [
            Forwarding(
                port,
                self._host_of(pair[1]),
                split_address(self._peers[pair[1]].listen)[1],
                **asdict(links.get(pair, self.usual)),
            )
            for pair, port in self._ports.items()
        ]
        loop = asyncio.get_running_loop()
        async with self._asking:
            await loop.sock_sendall(self._control, msgspec.json.encode(routes) + b"\n")
            if not await loop.sock_recv(self._control, 1):
                raise OSError("the proxy between the nodes has stopped")
