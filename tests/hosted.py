"""Whole nodes, with real sockets and disks, inside the test's own process."""

from bcpfs import Cluster, Rules
from bcpfs_node.api.server import ApiServer
from bcpfs_node.operator import Node

PATIENT = Rules(deadline_ms=10_000)


class Hosted(Cluster):
    """A cluster whose nodes run on the test's event loop."""

    def __init__(self, folder):
        super().__init__(folder)
        self.nodes, self._servers, self._clients = {}, {}, {}

    async def run(self, *names):
        for name in names:
            node = self.nodes[name] = Node(self.node(name))
            self._servers[name] = ApiServer(node)
            await node.start()
            await self._servers[name].start()

    async def halt(self, name):
        await self.nodes.pop(name).stop()
        await self._servers.pop(name).stop()

    def odu(self, name):
        return self._clients.get(name) or self._clients.setdefault(name, self.client(name))

    async def close(self):
        for client in self._clients.values():
            await client.close()
        for name in list(self.nodes):
            await self.halt(name)
        self.ports.release()
