"""Running a cluster in the foreground."""

import asyncio
from contextlib import suppress
from pathlib import Path

from bcpfs.cluster.local import Cluster
from bcpfs_ledger.errors import VerificationError
from bcpfs_node.dashboard.address import dashboard_url
from bcpfs_node.process import eventloop


def run_until_stopped(folder: Path) -> None:
    with suppress(KeyboardInterrupt):
        eventloop.run_interruptibly(_run(Cluster(folder)))


async def _run(cluster: Cluster) -> None:
    """A node that dies stays dead: killing one is an experiment that users make on purpose."""

    async def watch(name: str) -> None:
        status = await cluster.children[name].wait()
        path = cluster.node(name).path
        print(f"{name} ended with status {status}; 'bcpfs node {path}' starts it again", flush=True)

    async with cluster:
        for name, child in cluster.children.items():
            print(f"{name:6} {cluster.node(name).url()}  pid {child.pid}")
        print(f"Dashboard: {dashboard_url(cluster.node(cluster.names[0]))}")
        print(f"Ready. 'bcpfs radio {cluster.folder}' feeds it CSI; Ctrl-C stops it.", flush=True)
        await asyncio.gather(*map(watch, cluster.children))
    raise VerificationError("every node has ended")
