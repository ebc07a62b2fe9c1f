"""Starting a node's own workers, and starting each again when it ends or falls silent."""

import asyncio
import logging
from time import monotonic

from bcpfs_node.operator import Node
from bcpfs_node.process.children import Child

log = logging.getLogger(__name__)

KEY_VARIABLE = "BCPFS_WORKERS_KEY"
_POLL_S = 0.2
_LONGEST_PAUSE_S = 10.0
_GRACE_S = 2.0


class Supervisor:
    def __init__(self, node: Node, lock: int) -> None:
        """The children inherit `lock`, so no other node gets the folder while one of them lives."""
        self._node, self._lock = node, lock
        self._children: dict[int, Child] = {}
        self._tasks: list[asyncio.Task[None]] = []

    def start(self) -> None:
        settings = self._node.config.workers
        numbers = range(1, settings.count + 1) if settings.are_children else ()
        self._tasks = [asyncio.create_task(self._keep_running(number)) for number in numbers]

    async def _keep_running(self, number: int) -> None:
        pause_s = 0.0
        while True:
            started_s = monotonic()
            try:
                log.warning("worker %d ended with status %d", number, await self._run(number))
            except OSError as error:
                log.error("cannot start worker %d: %s", number, error)
            has_lasted = monotonic() - started_s > _LONGEST_PAUSE_S
            pause_s = 0 if has_lasted else min(2 * pause_s + _POLL_S, _LONGEST_PAUSE_S)
            await asyncio.sleep(pause_s)

    async def _run(self, number: int) -> int:
        workers, level = self._node.regions.workers, logging.getLevelName(log.getEffectiveLevel())
        self._children[number] = child = Child(
            [str(self._node.folder.path), str(number), str(workers.port), level],
            module="bcpfs_node.process.worker",
            environment={KEY_VARIABLE: workers.key.seed.hex()},
            inherits=[self._lock],
        )
        was_linked = False
        while child.is_running and (number in workers.linked or not was_linked):
            was_linked = number in workers.linked
            await asyncio.sleep(_POLL_S)
        # Its successor will open the same files, so it must be gone, and not only silent.
        child.process.kill()
        status = await child.wait()
        child.kill()
        return status

    def stop_restarting(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def stop(self) -> None:
        self.stop_restarting()
        await asyncio.gather(*(child.stop(_GRACE_S) for child in self._children.values()))
