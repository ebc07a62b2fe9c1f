"""Snapshots, pruning and checkpoints. Whatever waits for the disk does so in another thread."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from random import randrange
from time import monotonic

from bcpfs_ledger.errors import InputError
from bcpfs_ledger.machine import Snapshot, Tip
from bcpfs_node.folder.config import Storage
from bcpfs_node.storage.compaction import Compactor
from bcpfs_node.storage.store import Store

log = logging.getLogger(__name__)

_TIDY_BLOCKS = 50
_TIDY_BYTES = 1 << 20
_MILESTONES = 8
"""Snapshots kept along the retained blocks. Pruning goes from one to the next."""
_RETRY_S = 5.0

Keeper = Callable[[Store, int], int]
"""Saves what it wants of the blocks up to a height, or some of them, and says how far it got."""


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return found.st_dev, found.st_ino


class Maintenance:
    def __init__(self, store: Store, settings: Storage) -> None:
        self._store, self._settings = store, settings
        self._compactor = Compactor(store.path)
        self._heights = store.snapshots.heights()
        # Out of step with other chains and nodes, which would all pause at the same height.
        self._blocks, self._bytes = randrange(_TIDY_BLOCKS // 2 + 1), 0
        self._head_start_blocks = randrange(max(settings.snapshot_blocks // 10, 1))
        self._work: asyncio.Task[None] | None = None
        self._resume_s = 0.0
        self._keep_blocks = settings.keep_blocks
        self.settled_height = 0
        """Nothing above this is pruned, whatever `keep_blocks` says."""
        self._keepers: list[Keeper] = []
        self._chain_id = b""
        self._kept_height = 0
        self._files = {path: _identity(path) for path in (store.path, Path(f"{store.path}-wal"))}

    def before_pruning(self, keepers: list[Keeper], chain_id: bytes) -> None:
        self._keepers, self._chain_id = keepers, chain_id

    def lost_file(self) -> Path | None:
        """One that was deleted or replaced under us. Writes to it still seem to succeed."""
        with suppress(OSError):
            return next((p for p, was in self._files.items() if was and _identity(p) != was), None)
        return None

    def note_block(self, size_bytes: int) -> None:
        self._blocks += 1
        self._bytes += size_bytes

    def is_due(self, height: int) -> bool:
        is_wanted = self._is_tidy_due() or self._is_snapshot_due(height)
        return is_wanted and self._work is None and monotonic() >= self._resume_s

    def _is_tidy_due(self) -> bool:
        return self._blocks >= _TIDY_BLOCKS or self._bytes >= _TIDY_BYTES

    def _is_snapshot_due(self, height: int) -> bool:
        last = self._heights[-1] if self._heights else 0
        return height >= last + self._settings.snapshot_blocks - self._head_start_blocks

    def run(self, tip: Tip) -> None:
        """Start what is due. The store must be synced: no snapshot may be ahead of the blocks."""
        if self.is_due(tip.height):
            self._work = asyncio.create_task(self._maintain(tip))

    async def _maintain(self, tip: Tip) -> None:
        # Deleting twice what was written lets pruning catch up with a backlog.
        budget_bytes = max(2 * self._bytes, _TIDY_BYTES)
        self._blocks = self._bytes = 0
        try:
            if through_height := await self._kept(self._prunable(tip.height)):
                await asyncio.to_thread(self._compactor.prune, through_height, budget_bytes)
            await asyncio.to_thread(self._compactor.checkpoint)
            if self._is_snapshot_due(tip.height):
                self._heights = await asyncio.to_thread(self._write_snapshot, tip)
                self._head_start_blocks = 0
                self._heights = await asyncio.to_thread(self._delete, self._obsolete())
        except OSError as error:
            log.warning("maintenance waits %g s for the disk: %s", _RETRY_S, error)
            self._resume_s = monotonic() + _RETRY_S
        finally:
            self._work = None

    async def _kept(self, wanted_height: int) -> int:
        """How much of that may go. A keeper that fails holds up pruning, and nothing else."""
        if not self._keepers:
            return wanted_height
        if wanted_height > self._kept_height:
            try:
                self._kept_height = await asyncio.to_thread(self._keep, wanted_height)
            except (OSError, InputError, sqlite3.Error) as error:
                log.error("not pruning %s until it is archived: %s", self._store.path.stem, error)
        return min(wanted_height, self._kept_height)

    def _keep(self, height: int) -> int:
        path = self._store.path
        with closing(Store(path.parent, path.stem, self._chain_id, read_only=True)) as reader:
            return min(keeper(reader, height) for keeper in self._keepers)

    def _write_snapshot(self, tip: Tip) -> list[int]:
        self._store.snapshots.write(Snapshot.of(tip))
        return self._store.snapshots.heights()

    def _delete(self, obsolete: list[int]) -> list[int]:
        for height in obsolete:
            self._store.snapshots.delete(height)
        return [height for height in self._heights if height not in obsolete]

    def _prunable(self, height: int) -> int:
        """Up to a snapshot, so that what is left can be run again; and never the newest one."""
        limit = min(self.settled_height, height - self._keep_blocks) if self._keep_blocks else 0
        return max((h for h in self._heights[:-1] if h <= limit), default=0)

    def _obsolete(self) -> list[int]:
        """All but the newest two, the milestones, and those that retained blocks rest on."""
        store, first = self._store, self._store.first_height() or self._heights[-1]
        usable = [height for height in self._heights[:-2] if height >= first - 1]
        kept = {height for height in usable if store.first_height(height - 1) != height}
        if first > 1:
            kept.update(usable[:1])
        if self._keep_blocks:
            spacing = max(self._keep_blocks // _MILESTONES, 1)
            kept.update({height // spacing: height for height in reversed(usable)}.values())
        return [height for height in self._heights[:-2] if height not in kept]

    async def finish(self) -> None:
        if self._work is not None:
            await asyncio.wait([self._work])

    async def stop(self) -> None:
        await self.finish()
        self._compactor.close()
