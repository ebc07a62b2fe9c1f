"""Standard error, written by a thread of its own, so that a reader who stops holds up nothing."""

import io
import os
import select
import threading
from collections import deque
from collections.abc import Callable

MAX_WAITING_BYTES = 1 << 20
"""Lines beyond this are dropped, and counted."""
_DRAIN_S = 1.0


class Spool(io.TextIOBase):
    def __init__(self, descriptor: int, notice: Callable[[int], str]) -> None:
        """`notice` words the line that stands where so many were dropped."""
        self._descriptor, self._notice = descriptor, notice
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes = self._unannounced = 0
        self._changed = threading.Condition()
        self.dropped_lines = 0
        threading.Thread(target=self._run, name="stderr", daemon=True).start()

    def write(self, text: str) -> int:
        data = text.encode(errors="backslashreplace")
        with self._changed:
            # Once one is dropped, all are until the notice, which then stands in their place.
            if self._unannounced or self._waiting_bytes >= MAX_WAITING_BYTES:
                self._unannounced += data.count(b"\n")
                self.dropped_lines += data.count(b"\n")
            else:
                self._add(data)
        return len(text)

    def _add(self, data: bytes) -> None:
        self._waiting.append(data)
        self._waiting_bytes += len(data)
        self._changed.notify_all()

    def drain(self) -> None:
        """Before the process ends: wait for what is queued, but not for ever."""
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting, _DRAIN_S)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                data = self._waiting[0]
            is_written = self._send(data)
            with self._changed:
                self._waiting_bytes -= len(self._waiting.popleft())
                self.dropped_lines += 0 if is_written else data.count(b"\n")
                if self._unannounced and self._waiting_bytes < MAX_WAITING_BYTES // 2:
                    self._add(self._notice(self._unannounced).encode())
                    self._unannounced = 0
                self._changed.notify_all()

    def _send(self, data: bytes) -> bool:
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError:
                return False
        return True
