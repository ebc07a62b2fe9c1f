"""How much disk a node uses, how fast that grows, and so how long the disk will last."""

import asyncio
import shutil
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic

from bcpfs_node.schema.core import Disk

_SAMPLE_S = 2.0
_MARK_S, _MARKS = 60.0, 60
"""Growth is that of the last hour."""
_LEAST_S = 5.0
_DAY_S = 86_400


def _size_bytes(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0  # The node deletes files as it goes.


def chain_bytes(database: Path) -> int:
    """A chain's database, with its write-ahead log."""
    return sum(_size_bytes(Path(f"{database}{part}")) for part in ("", "-wal", "-shm"))


class DiskUsage:
    def __init__(self, data: Path, archived_bytes: Callable[[], int]) -> None:
        """`archived_bytes` is what this process has written to an archive on the same disk."""
        self._data, self._archived_bytes = data, archived_bytes
        self._marks: deque[tuple[float, int]] = deque(maxlen=_MARKS)
        self.latest: Disk | None = None
        self._task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        while True:
            with suppress(OSError):
                self.latest = await asyncio.to_thread(self.measure, monotonic())
            await asyncio.sleep(_SAMPLE_S)

    def measure(self, now_s: float) -> Disk:
        sizes = {path: _size_bytes(path) for path in self._data.rglob("*") if path.is_file()}
        # Logs and snapshots come and go within a bound. What lasts is in the databases.
        kept = sum(size for path, size in sizes.items() if path.suffix == ".sqlite")
        kept += self._archived_bytes()
        if not self._marks or now_s >= self._marks[-1][0] + _MARK_S:
            self._marks.append((now_s, kept))
        since_s, before = self._marks[0]
        free_bytes, per_day = shutil.disk_usage(self._data).free, None
        if now_s - since_s >= _LEAST_S:
            per_day = int(max(kept - before, 0) * _DAY_S / (now_s - since_s))
        days_left = round(free_bytes / per_day, 1) if per_day else None
        return Disk(sum(sizes.values()), free_bytes, per_day, days_left)

    async def stop(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
