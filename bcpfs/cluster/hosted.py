"""Whole nodes, with real sockets and disks, inside the calling process.

Benchmarks and tests use it to reach into a running node.
"""

from pathlib import Path

from bcpfs.cluster.local import Cluster
from bcpfs_node.api.server import ApiServer
from bcpfs_node.client.client import Client
from bcpfs_node.operator import Node


class Hosted(Cluster):
    """A cluster whose nodes run on the caller's event loop."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.nodes: dict[str, Node] = {}
        self._servers: dict[str, ApiServer] = {}
        self._clients: dict[str, Client] = {}

    async def run(self, *names: str) -> None:
        for name in names:
            node = self.nodes[name] = Node(self.node(name))
            self._servers[name] = ApiServer(node)
            await node.start()
            await self._servers[name].start()

    async def halt(self, name: str) -> None:
        await self.nodes.pop(name).stop()
        await self._servers.pop(name).stop()

    def odu(self, name: str) -> Client:
        """That operator's client, made once."""
        return self._clients.get(name) or self._clients.setdefault(name, self.client(name))

    async def close(self) -> None:
        for client in self._clients.values():
            await client.close()
        for name in list(self.nodes):
            await self.halt(name)
        self.ports.release()
