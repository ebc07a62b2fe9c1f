"""Runs spread over the processor's cores. No worker outlives its parent, however that ends."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from multiprocessing.connection import wait as wait_for_input
from typing import TypeAlias

from bcpfs.lab.play import play
from bcpfs.lab.run import Run, RunTotals
from bcpfs_ledger.errors import InputError, VerificationError

Progress: TypeAlias = Callable[[float], None]
"""Called now and then with the fraction of the work that is done."""

_fractions: MutableSequence[float]  # In a worker: how far each run is, in shared memory.


def play_all(
    runs: Sequence[Run], jobs: int | None = None, progress: Progress | None = None
) -> list[RunTotals]:
    """The outcomes in order. They don't depend on `jobs`, which is one per core by default."""
    if jobs is not None and not 1 <= jobs <= 1024:
        raise InputError(f"jobs must be from 1 to 1,024, not {jobs}")
    report = progress or (lambda _: None)
    workers = min(jobs or _cores(), len(runs))
    if workers > 1:
        return _in_processes(runs, workers, report)
    outcomes: list[RunTotals] = []
    for run in runs:
        outcomes.append(play(run, lambda part: report((len(outcomes) + part) / len(runs))))
    return outcomes


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _in_processes(runs: Sequence[Run], workers: int, report: Progress) -> list[RunTotals]:
    # A forked worker starts at once, and doesn't import the caller's script a second time.
    context = (
        multiprocessing.get_context("fork")
        if sys.platform == "linux"
        else multiprocessing.get_context("spawn")
    )
    fractions = context.RawArray("d", len(runs))
    stop_reader, stop = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (fractions, stop_reader))
    with stop_reader, stop, pool:
        try:
            with _interrupt_held():
                futures = [pool.submit(_play, index, run) for index, run in enumerate(runs)]
            pending = set(futures)
            while pending:
                finished, pending = wait(pending, 0.2, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                report(sum(fractions) / len(runs))
        except BrokenProcessPool:
            raise VerificationError("a worker was killed; if memory ran out, lower jobs") from None
        except BaseException:
            stop.send_bytes(b"stop")
            raise
    return [future.result() for future in futures]


@contextlib.contextmanager
def _interrupt_held() -> Iterator[None]:
    """Python drops a KeyboardInterrupt that is raised in its fork hooks, so Ctrl-C must wait."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(fractions: MutableSequence[float], stop: Connection) -> None:
    global _fractions
    _fractions = fractions
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    parent = multiprocessing.parent_process()
    assert parent is not None

    def exit_with_parent() -> None:
        with contextlib.suppress(OSError):
            wait_for_input([parent.sentinel, stop])
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _play(index: int, run: Run) -> RunTotals:
    return play(run, lambda part: _fractions.__setitem__(index, part))
