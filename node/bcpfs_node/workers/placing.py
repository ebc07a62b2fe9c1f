"""Bringing a region's files to the folder of the process that is to host it."""

import asyncio
import logging

from msgspec.structs import replace

from bcpfs_ledger.errors import InputError
from bcpfs_node.host import Host
from bcpfs_node.links.names import MAIN
from bcpfs_node.links.procedures import Here, Runner
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.workers import migration
from bcpfs_node.workers.admission import Admission

log = logging.getLogger(__name__)


class Placer:
    """A folder goes by its worker's number. The node's children are in its own, `MAIN`."""

    def __init__(self, host: Host, workers: Admission) -> None:
        self._here, self._settings, self._workers = Here(host), host.config.workers, workers
        self._moving = asyncio.Lock()

    def folder_of(self, worker: int) -> int:
        return MAIN if self._settings.are_children else worker

    def holder_of(self, region: str) -> int:
        return self._workers.placement.regions.get(region, MAIN)

    def runner(self, worker: int) -> Runner:
        if worker == MAIN:
            return self._here
        if linked := self._workers.linked.get(worker):
            return linked.link
        raise UnavailableError(self._workers.refusal_of(worker) or f"worker {worker} is down")

    async def take_stock(self) -> None:
        """With no record, as on a first start or a lost disk, any worker may hold anything."""
        workers, best, unsure = self._workers, dict[str, tuple[int, int]](), set[str]()
        runners = [self.runner(number) for number in range(self._settings.count + 1)]
        for number, runner in enumerate(runners):
            for region, height in (await runner.ask(migration.heights_held)).items():
                best[region] = max(best.get(region, (-1, 0)), (height, -number))
                unsure |= {region} if number != MAIN else set()
        found = {region: -number for region, (_, number) in best.items() if number != MAIN}
        workers.record(replace(workers.placement, regions=found, unsure=frozenset(unsure)))
        workers.is_placement_known = True
        workers.record(workers.placement)

    def is_ready(self, region: str, worker: int) -> bool:
        is_there = self.holder_of(region) == self.folder_of(worker)
        return is_there and region not in self._workers.placement.unsure

    async def bring(self, region: str, worker: int) -> None:
        """For a region that no process has open. It may be cut short anywhere, and tried again."""
        async with self._moving:
            folder = self.folder_of(worker)
            if self.holder_of(region) != folder:
                await self._move(region, self.holder_of(region), folder)
            if region in self._workers.placement.unsure:
                await self.runner(folder).ask(migration.forget_promises, region)
                self._record(region, folder, is_unsure=False)

    async def _move(self, region: str, old: int, new: int) -> None:
        if old != MAIN and self._settings.listen is None:
            raise UnavailableError(
                f"it is in the folder of worker {old}: set [workers] listen, and start that worker"
            )
        source = self.runner(old)
        is_copied = await migration.copy(region, source, self.runner(new))
        # Whatever the target has of its own is a leftover, and may be old.
        is_unsure = not is_copied or region in self._workers.placement.unsure
        self._record(region, new, is_unsure=is_unsure)
        if is_copied:
            log.info("moved %s from %s to %s", region, _folder(old), _folder(new))
            await source.ask(migration.delete, region)

    def _record(self, region: str, folder: int, *, is_unsure: bool) -> None:
        known = self._workers.placement
        regions = {k: n for k, n in {**known.regions, region: folder}.items() if n != MAIN}
        unsure = known.unsure | {region} if is_unsure else known.unsure - {region}
        self._workers.record(replace(known, regions=regions, unsure=unsure))

    def replace_folder(self, worker: int, plan: dict[str, int]) -> list[str]:
        """On a person's word that the worker's folder will never run again. Returns its regions."""
        workers = self._workers
        if worker in workers.linked:
            raise InputError(f"worker {worker} is running: stop it first")
        if worker not in workers.placement.folders:
            raise InputError(f"this node knows of no folder of worker {worker}")
        lost = [region for region, holder in workers.placement.regions.items() if holder == worker]
        for region in lost:
            self._record(region, self.folder_of(plan.get(region, MAIN)), is_unsure=True)
        folders = {n: id for n, id in workers.placement.folders.items() if n != worker}
        workers.record(replace(workers.placement, folders=folders))
        return lost


def _folder(number: int) -> str:
    return f"the folder of worker {number}" if number != MAIN else "the node's folder"
