"""The radio as a command: it shows its progress, and Ctrl-C ends it with a result."""

import asyncio
import gc
import sys
from collections.abc import Awaitable, Callable
from typing import TypeVar

from bcpfs.cluster import Cluster
from bcpfs.demo.feed import Feed
from bcpfs.demo.view import watch
from bcpfs_node.dashboard.address import dashboard_url
from bcpfs_node.process import eventloop
from bcpfs_radio.live.emulator import Emulator
from bcpfs_radio.live.results import RadioResult

T = TypeVar("T")

_REPEAT_S = 1.0


class Foreground:
    def __init__(self) -> None:
        self._emulator: Emulator | None = None

    def run(self, main: Callable[[], Awaitable[T]]) -> T:
        """Run `main`, which calls `play`. A stop too early, or a second, is a KeyboardInterrupt."""
        try:
            return eventloop.run(self._until_stopped(main))
        except asyncio.CancelledError:
            raise KeyboardInterrupt from None

    async def _until_stopped(self, main: Callable[[], Awaitable[T]]) -> T:
        requested = eventloop.stop_requested()
        work = asyncio.ensure_future(main())
        stopping = asyncio.create_task(self._stop(requested, work))
        try:
            return await work
        finally:
            stopping.cancel()

    async def _stop(self, requested: asyncio.Event, work: asyncio.Future[T]) -> None:
        await requested.wait()
        if self._emulator is not None and self._emulator.started.is_set():
            self._emulator.stop()
            # One key press can arrive twice: from the terminal, and from a wrapper.
            await asyncio.sleep(_REPEAT_S)
            requested.clear()
            await requested.wait()
        work.cancel()

    async def play(self, emulator: Emulator, cluster: Cluster | None) -> RadioResult:
        """With the cluster's folder at hand, it also says where the dashboard is."""
        self._emulator, feed = emulator, Feed(emulator)
        address = dashboard_url(cluster.node(next(iter(emulator.clients)))) if cluster else None
        extras = [asyncio.create_task(job) for job in (_show(emulator, address), feed.run())]
        for task in extras:
            # They end early only by failing, as when nobody reads our output any more.
            task.add_done_callback(lambda _: emulator.stop())
        try:
            return await emulator.run(feed.prepare)
        finally:
            for task in extras:
                task.cancel()
            await asyncio.wait(extras)
            for task in extras:
                if not task.cancelled():
                    task.result()


async def _show(emulator: Emulator, address: str | None) -> None:
    await emulator.started.wait()
    # What exists by now lives for ever; the collector need not walk it again in mid-slot.
    gc.freeze()
    if address:
        print(f"Dashboard: {address}", file=sys.stderr, flush=True)
    await watch(emulator)
