"""Clusters in which some nodes run the real release before this one."""

from bcpfs import Blueprint
from bcpfs.cluster import earlier
from bcpfs.cluster.hosted import Hosted
from tests.node.serving import PATIENT


class Mixed(Hosted):
    """Nodes of the earlier release are processes, and those of this one run on the test's loop."""

    @classmethod
    def found(cls, folder, program, **settings):
        cluster = cls.create(folder, Blueprint(**{"users": 2, "rules": PATIENT, **settings}))
        cluster.program = str(program)
        return cluster

    def run_earlier(self, *names):
        for name in names:
            earlier.simplify_settings(self.node(name))
            self.start(name, program=self.program)

    async def upgrade(self, name):
        await self.stop(name)
        await self.run(name)

    def protocols(self, name):
        return {chain: one.state.protocol for chain, one in self.nodes[name].chains.items()}

    def log(self, name):
        return (self.node(name).path / "node.log").read_text()

    async def close(self):
        await self.stop()
        await super().close()
