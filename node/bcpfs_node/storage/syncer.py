"""Commits in a thread of their own, so that a slow disk holds up only what rests on it."""

import asyncio
import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue
from time import monotonic

from bcpfs_node.storage.store import Commit, Store

_PROMPT_S = 0.008
"""A disk that answers within this is waited for: sharing the interpreter would cost more."""


class Syncer:
    def __init__(self, store: Store, on_done: Callable[[OSError | None, float], None]) -> None:
        """`on_done` is called on the event loop after each commit, with its error and duration."""
        self._store, self._on_done = store, on_done
        self._loop = asyncio.get_running_loop()
        self._commit: Commit | None = None
        self._started_s = 0.0
        self._is_prompt = True
        self._is_awaited = False
        self._has_failed = False
        self._ended = asyncio.Event()
        self._requests: SimpleQueue[Commit | None] = SimpleQueue()
        self._results: SimpleQueue[tuple[Exception | None, float]] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="sync", daemon=True)
        self._thread.start()

    @property
    def waited_s(self) -> float:
        """For the commit under way."""
        return 0 if self._commit is None else monotonic() - self._started_s

    def start(self) -> None:
        """Commit all that waits, unless a commit is under way."""
        if self._commit is None and self._store.is_dirty:
            self._commit, self._started_s = self._store.begin(), monotonic()
            self._requests.put(self._commit)

    def finish_soon(self) -> None:
        """`start`, for a commit that something waits for."""
        self.start()
        if self._is_prompt:
            self._collect(_PROMPT_S)

    def _work(self) -> None:
        while (commit := self._requests.get()) is not None:
            started_s, error = monotonic(), None
            try:
                self._store.write(commit)
            except Exception as caught:
                error = caught
            self._results.put((error, monotonic() - started_s))
            if not self._is_awaited:
                self._loop.call_soon_threadsafe(self._collect, 0)

    def _collect(self, timeout_s: float) -> None:
        result = None
        if timeout_s:
            self._is_awaited = True
            try:
                result = self._results.get(timeout=timeout_s)
            except Empty:
                self._is_prompt = False
            self._is_awaited = False
        # The thread may have finished just now, and have left the result to us.
        if result is None and self._results.empty():
            return
        error, duration_s = result or self._results.get()
        assert self._commit is not None
        self._store.end(self._commit, is_stored=error is None)
        self._commit, self._is_prompt = None, duration_s < _PROMPT_S
        self._has_failed = error is not None
        self._ended.set()
        self._ended.clear()
        if error is not None and not isinstance(error, OSError):
            error = OSError(f"{self._store.path}: {error}")
        self._on_done(error, duration_s)

    async def flush(self) -> bool:
        """True once all that has been added is on the disk; False if the disk refuses."""
        wanted = self._store.last_commit
        while self._store.synced < wanted:
            self.start()
            await self._ended.wait()
            if self._has_failed:
                return False
        return True

    async def stop(self) -> None:
        await self.flush()
        while self._commit is not None:
            await self._ended.wait()
        self._requests.put(None)
        self._thread.join()
