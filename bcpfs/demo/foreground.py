"""The radio as a command: it shows its progress, and Ctrl-C ends it with a result."""

import asyncio
import gc
from collections.abc import Awaitable, Callable
from typing import TypeVar

from bcpfs.demo.view import watch
from node import eventloop
from radio.emulator import Emulator
from radio.tally import RadioResult

T = TypeVar("T")


class Foreground:
    def __init__(self) -> None:
        self._emulator: Emulator | None = None

    def run(self, main: Callable[[], Awaitable[T]]) -> T:
        """Run `main`, which calls `play`. A stop before the first slot is a KeyboardInterrupt."""
        try:
            return eventloop.run(self._until_stopped(main))
        except asyncio.CancelledError:
            raise KeyboardInterrupt from None

    async def _until_stopped(self, main: Callable[[], Awaitable[T]]) -> T:
        stop = asyncio.create_task(eventloop.stop_requested().wait())
        work = asyncio.ensure_future(main())
        await asyncio.wait([stop, work], return_when=asyncio.FIRST_COMPLETED)
        stop.cancel()
        if self._emulator is not None and self._emulator.started.is_set():
            self._emulator.stop()
        else:
            work.cancel()
        return await work

    async def play(self, emulator: Emulator) -> RadioResult:
        self._emulator = emulator
        showing = asyncio.create_task(self._show(emulator))
        try:
            return await emulator.run()
        finally:
            showing.cancel()
            await asyncio.wait([showing])
            if not showing.cancelled():
                showing.result()

    @staticmethod
    async def _show(emulator: Emulator) -> None:
        await emulator.started.wait()
        # What exists by now lives for ever; the collector need not walk it again in mid-slot.
        gc.freeze()
        await watch(emulator)
