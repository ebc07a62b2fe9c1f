"""A process's main coroutine: its loop (uvloop, if installed), its signals and its collector."""

import asyncio
import gc
import logging
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")


def run(main: Coroutine[Any, Any, T]) -> T:
    try:
        import uvloop
    except ImportError:
        return asyncio.run(main)
    return uvloop.run(main)


def stop_signals() -> list[signal.Signals]:
    """Ctrl-C, SIGTERM, and a closed terminal unless `nohup` has told us to outlive it."""
    outlives = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([] if outlives else [signal.SIGHUP])]


def stop_requested() -> asyncio.Event:
    """An event that any of `stop_signals` sets."""
    event = asyncio.Event()

    def stop(number: signal.Signals) -> None:
        log.info("stopping on %s", number.name)
        event.set()

    for number in stop_signals():
        asyncio.get_running_loop().add_signal_handler(number, stop, number)
    return event


def run_interruptibly(main: Coroutine[Any, Any, T]) -> T:
    """`run`, but a request to stop cancels `main`, lets it clean up, and raises as Ctrl-C does."""

    async def guarded() -> T:
        stop, work = asyncio.create_task(stop_requested().wait()), asyncio.create_task(main)
        stop.add_done_callback(lambda _: work.cancel())
        try:
            return await work
        finally:
            stop.cancel()

    try:
        return run(guarded())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


def freeze_heap() -> None:
    """What exists by now lives for ever; the collector need not walk it again in mid-slot."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(5000)
