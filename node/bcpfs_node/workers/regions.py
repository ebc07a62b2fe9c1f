"""All of an operator's regions, from its main process: keeping each one hosted, and asking it."""

import asyncio
import logging
from collections.abc import Callable, Container, Sequence
from contextlib import nullcontext, suppress

from bcpfs_contracts.global_chain.state import GlobalState, RegionProgress
from bcpfs_contracts.origins import origin
from bcpfs_ledger.errors import InputError
from bcpfs_node.chains.chain import Chain
from bcpfs_node.host import LONGEST_HAND_OVER_S, Host
from bcpfs_node.links.directory import Directory
from bcpfs_node.links.names import MAIN
from bcpfs_node.links.procedures import P, Procedure, Runner, T
from bcpfs_node.production.submitter import UnavailableError
from bcpfs_node.relay.view import AnchorProgress, GlobalStatus, RegionStatus
from bcpfs_node.workers import balancing
from bcpfs_node.workers import worker as orders
from bcpfs_node.workers.admission import Admission, LinkedWorker
from bcpfs_node.workers.link import WorkerLink
from bcpfs_node.workers.placing import Placer

log = logging.getLogger(__name__)

_RETRY_S = 2.0
_SURVEY_S = 1.0


class Regions:
    def __init__(self, host: Host, chain: Chain[GlobalState], relink: Callable[[], None]) -> None:
        self._host, self._chain = host, chain
        self.plan: dict[str, int] = {}
        """The worker of each. An entry never changes while this process lives."""
        self.workers = Admission(host, chain)
        self._placer = Placer(host, self.workers)
        self._running: dict[str, Runner] = {}
        self._causes: dict[str, str] = {}
        """Why each of the others is not."""
        self._unplanned: dict[str, bool] = {}
        """Until the record is known: each with whether it is new."""
        self._published: dict[str, RegionProgress] = {}
        self._keys_given = len(list(host.keyring))
        self._are_routes_told = False
        self._changed = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        self.workers.on_change, self.workers.on_validators = self._on_workers, relink
        host.routes.on_change = self._on_routes
        self.publish()
        if not self.workers.is_placement_known:
            self._tasks.append(asyncio.create_task(self._take_stock()))

    @property
    def names(self) -> list[str]:
        return [*self.plan, *self._unplanned]

    def host(self, regions: Sequence[str], *, is_new: bool) -> None:
        """Any that are not hosted yet. One for this very process is open when it returns."""
        added = [one for one in regions if one not in self.plan and one not in self._unplanned]
        if not self.workers.is_placement_known:
            self._unplanned |= dict.fromkeys(added, is_new)
        elif added:
            self._start(dict.fromkeys(added, is_new))

    def _start(self, are_new: dict[str, bool]) -> None:
        host, held = self._host, self.workers.placement.regions
        plan = balancing.assign(list(are_new), host.config.workers, held, self.plan)
        for region, worker in plan.items():
            if worker == MAIN and self._placer.is_ready(region, MAIN):
                genesis = origin(host.genesis, region, self._chain.state)
                host.open_region(region, genesis, is_new=are_new[region])
                self._running[region] = self._placer.runner(MAIN)
            else:
                keeping = self._keep_hosted(region, worker, is_new=are_new[region])
                self._tasks.append(asyncio.create_task(keeping))
            self.plan[region] = worker

    async def _take_stock(self) -> None:
        while True:
            try:
                await self._placer.take_stock()
                self._start({k: new for k, new in self._unplanned.items() if k not in self.plan})
                break
            except Exception as error:
                cause = f"every worker must first say what it holds, and {error}"
                for region in self._unplanned:
                    self._note(region, cause, error)
                await self._pause()
        self._unplanned, self._causes = {}, {}
        self.announce()

    async def _keep_hosted(self, region: str, worker: int, *, is_new: bool) -> None:
        while True:
            try:
                if not self._placer.is_ready(region, worker):
                    await self._placer.bring(region, worker)
                runner = self._placer.runner(worker)
                state = origin(self._host.genesis, region, self._chain.state).state.dump()
                self._tell_view(worker, {region: AnchorProgress.of(self._published[region])})
                # Once the order is out, the region may have been signed for.
                was_new, is_new = is_new, False
                # It runs the blocks above its snapshot again, however many they are.
                with runner.patiently() if isinstance(runner, WorkerLink) else nullcontext():
                    await runner.ask(orders.open_region, region, state, was_new)
            except Exception as error:
                self._note(region, str(error), error)
                await self._pause()
                continue
            self._running[region] = runner
            self._causes.pop(region, None)
            while worker == MAIN or self._link_of(worker) is runner:
                await self._changed.wait()
            del self._running[region]

    def _note(self, region: str, cause: str, error: Exception) -> None:
        if self._causes.get(region) != cause and not isinstance(error, UnavailableError):
            trace = None if isinstance(error, InputError | OSError) else error
            log.error("cannot start %s: %s", region, cause, exc_info=trace)
        self._causes[region] = cause

    def _link_of(self, worker: int) -> Runner | None:
        return linked.link if (linked := self.workers.linked.get(worker)) else None

    async def _pause(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_RETRY_S):
                await self._changed.wait()

    def _on_workers(self, admitted: LinkedWorker | None) -> None:
        if admitted is not None:
            admitted.link.tell(orders.take_keys, [key.seed for key in self._host.keyring])
            self._are_routes_told = False
        self.announce()
        self._changed.set()
        self._changed.clear()

    def announce(self) -> None:
        """Tell the peers where each region is served."""
        linked = self.workers.linked
        addresses = {number: one.application.address for number, one in linked.items()}
        self._host.routes.announce(Directory(dict(self.plan), addresses))

    def _on_routes(self) -> None:
        # Not told at once: a peer that kept changing its directory would flood every worker.
        self._are_routes_told = False

    def publish(self) -> None:
        """Tell each process what has changed, of all that concerns it."""
        view, routes, linked = self._host.global_view, self._host.routes, self.workers.linked
        if not self._are_routes_told:
            self._are_routes_told = True
            for worker in linked.values():
                worker.link.tell(orders.take_routes, routes.members, routes.directories)
        if len(seeds := [key.seed for key in self._host.keyring]) != self._keys_given:
            self._keys_given = len(seeds)
            for worker in linked.values():
                worker.link.tell(orders.take_keys, seeds)
        status, regions = GlobalStatus.of(self._chain), self._chain.state.books.regions
        news: dict[int, dict[str, AnchorProgress]] = {}
        if status != view.status:
            news = {number: {} for number in (MAIN, *linked)}
        if regions is not self._published:
            for region, progress in regions.items():
                if progress is not self._published.get(region):
                    for number in (MAIN, self.plan.get(region, MAIN)):
                        news.setdefault(number, {})[region] = AnchorProgress.of(progress)
            self._published = regions
        if news:
            view.update(status, news[MAIN])
        for number, anchored in news.items():
            self._tell_view(number, anchored)

    def _tell_view(self, worker: int, anchored: dict[str, AnchorProgress]) -> None:
        if linked := self.workers.linked.get(worker):
            linked.link.tell(orders.take_view, self._host.global_view.status, anchored)

    def statuses(self) -> dict[str, RegionStatus]:
        found = self._host.statuses()
        for worker in self.workers.linked.values():
            found |= worker.statuses
        return found

    def _cause(self, region: str) -> str:
        worker = self.plan.get(region, MAIN)
        if region in self._running and self._running[region] is not self._link_of(worker):
            return f"worker {worker} is down"
        return self._causes.get(region, "it is starting")

    def worker_of(self, region: str) -> LinkedWorker | None:
        """None unless the region is a worker's. Raises `UnavailableError` if it is not running."""
        if region in self._host.chains or not (region in self.plan or region in self._unplanned):
            return None
        linked = self.workers.linked.get(self.plan.get(region, MAIN))
        if linked is None or self._running.get(region) is not linked.link:
            raise UnavailableError(f"{region} is not running: {self._cause(region)}")
        return linked

    def runner_of(self, region: str) -> Runner:
        """The process to ask about a region. Of one that is not hosted, that is this one."""
        worker = self.worker_of(region)
        return worker.link if worker else self._placer.runner(MAIN)

    async def survey(
        self, function: Procedure[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> dict[int, T]:
        """By worker: the answers of this process, and of each that gives one within a second."""
        answers: dict[int, T] = {}

        async def ask(number: int, runner: Runner) -> None:
            with suppress(TimeoutError, UnavailableError):
                async with asyncio.timeout(_SURVEY_S):
                    answers[number] = await runner.ask(function, *args, **kwargs)

        await asyncio.gather(*(ask(n, one.link) for n, one in self.workers.linked.items()))
        return {MAIN: await function(self._host, *args, **kwargs), **answers}

    def causes(self, answered: Container[str]) -> dict[str, str]:
        """Why each region is missing from a survey."""
        return {
            region: f"worker {self.plan[region]} does not answer"
            if region in self._running and self._running[region] is self._link_of(self.plan[region])
            else self._cause(region)
            for region in self.names
            if region not in answered
        }

    def replace_folder(self, worker: int) -> list[str]:
        lost = self._placer.replace_folder(worker, self.plan)
        self._on_workers(None)
        return lost

    async def hand_over_workers(self) -> None:
        asked = [one.link.ask(orders.hand_over) for one in self.workers.linked.values()]
        with suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_HAND_OVER_S):
                await asyncio.gather(*asked, return_exceptions=True)

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self.workers.stop()
