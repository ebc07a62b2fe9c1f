"""A node's life as a process: lock the folder, serve until told to stop, hand over, close."""

import asyncio
import logging
from collections.abc import Callable

from msgspec.structs import replace

from bcpfs_ledger.errors import VerificationError
from bcpfs_node.api.server import ApiServer
from bcpfs_node.folder.config import Limits
from bcpfs_node.folder.layout import NodeFolder
from bcpfs_node.links.listening import listen
from bcpfs_node.monitoring import logs
from bcpfs_node.operator import Node
from bcpfs_node.process import descriptors, eventloop
from bcpfs_node.process.self_check import require_known_result
from bcpfs_node.process.supervisor import Supervisor

log = logging.getLogger(__name__)


async def serve(folder: NodeFolder, make_node: Callable[[NodeFolder], Node] = Node) -> None:
    stop = eventloop.stop_requested()
    node = make_node(folder)
    require_known_result()
    logs.label(node=node.name)
    with folder.locked() as lock:
        # Find a port in use before joining any chain.
        (await listen("the API", node.config.api.listen, asyncio.Protocol)).close()
        api = ApiServer(node, _affordable_limits(node))
        watching = asyncio.create_task(descriptors.watch())
        supervisor = Supervisor(node, lock)
        node.on_fault = stop.set
        try:
            await node.start()
            supervisor.start()
            await api.start()
            eventloop.freeze_heap()
            log.info("%s serves on %s", node.name, folder.url())
            await stop.wait()
            if node.fault is not None:
                raise VerificationError(node.fault)
            supervisor.stop_restarting()
            await node.hand_over()
        finally:
            watching.cancel()
            supervisor.stop_restarting()
            await node.stop()
            await api.stop()
            await supervisor.stop()


def _affordable_limits(node: Node) -> Limits:
    genesis, limits = node.genesis, node.config.limits
    founded = sum(any(h.operator == node.name for h in r.holdings) for r in genesis.regions)
    chains = max(1 + founded, len(list(node.folder.data.glob("*.sqlite"))))
    workers = node.config.workers.count
    # A request for a worker's region takes a second connection.
    each, peers = 2 if workers else 1, len(genesis.operators) - 1 + workers
    room = descriptors.room_for_connections(each * limits.connections, chains=chains, peers=peers)
    return replace(limits, connections=room // each)
