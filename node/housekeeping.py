"""Snapshots, pruning and checkpoints, done just after a block, when the next slot is furthest."""

import asyncio
import logging

from ledger.machine import Snapshot, Tip
from node.config import Storage
from node.store import Store

log = logging.getLogger(__name__)

_TIDY_BLOCKS = 50
_TIDY_BYTES = 1 << 20
_SNAPSHOTS_PER_MILESTONE = 8


class Housekeeping:
    def __init__(self, store: Store, settings: Storage) -> None:
        self._store, self._settings = store, settings
        self._heights = store.snapshots.heights()
        self._blocks = self._bytes = 0
        self._writing: asyncio.Task[None] | None = None
        self.settled_height = 0
        """Nothing above this is pruned, whatever `keep_blocks` says."""

    def note_block(self, size_bytes: int) -> None:
        self._blocks += 1
        self._bytes += size_bytes

    def is_due(self, height: int) -> bool:
        return self._is_tidy_due() or self._is_snapshot_due(height)

    def _is_tidy_due(self) -> bool:
        return self._blocks >= _TIDY_BLOCKS or self._bytes >= _TIDY_BYTES

    def _is_snapshot_due(self, height: int) -> bool:
        last = self._heights[-1] if self._heights else 0
        return self._writing is None and height >= last + self._settings.snapshot_blocks

    def run(self, tip: Tip) -> None:
        """The store must be synced, so that no snapshot is ahead of the blocks."""
        if self._is_snapshot_due(tip.height):
            self._writing = asyncio.create_task(self._take_snapshot(Snapshot.of(tip)))
        if self._is_tidy_due():
            # Deleting twice what was written lets pruning catch up with a backlog.
            budget_bytes = max(2 * self._bytes, _TIDY_BYTES)
            self._blocks = self._bytes = 0
            try:
                self._store.tidy(budget_bytes)
            except OSError as error:
                log.warning("cannot tidy %s", error)

    async def _take_snapshot(self, snapshot: Snapshot) -> None:
        files, height = self._store.snapshots, snapshot.certificate.result.height
        try:
            await asyncio.to_thread(files.write, snapshot)
            self._heights = await asyncio.to_thread(files.heights)
            for old in self._obsolete(height):
                self._heights.remove(old)
                await asyncio.to_thread(files.delete, old)
        except OSError as error:
            log.warning("cannot write a snapshot: %s", error)
            await asyncio.sleep(5)
        finally:
            self._writing = None

    def _obsolete(self, height: int) -> list[int]:
        """Keep the newest two, milestones to prune up to, and whatever retained blocks rest on."""
        store, settings, heights = self._store, self._settings, self._heights
        if settings.keep_blocks:
            limit = min(self.settled_height, height - settings.keep_blocks)
            store.prune_through = max((h for h in heights[:-1] if h <= limit), default=0)
        first = store.first_height() or height
        obsolete = [h for h in heights[:-2] if h < min(first - 1, store.prune_through)]
        if len(heights) >= 4:
            before, candidate = heights[-4:-2]
            is_close = candidate - before < _SNAPSHOTS_PER_MILESTONE * settings.snapshot_blocks
            # One that came from a peer has no block below it, and stands in for those missing.
            is_derivable = store.outcome(candidate) is not None
            if is_close and is_derivable and candidate > store.prune_through:
                obsolete.append(candidate)
        return obsolete

    async def stop(self) -> None:
        if self._writing is not None:
            self._writing.cancel()
            await asyncio.wait([self._writing])
