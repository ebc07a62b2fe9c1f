"""A node's log: one JSON object a line, on standard error.

Whatever a call passes as `extra` becomes keys of its line. While all is well a node logs its start
and each change of leader, and nothing for a slot or a request.
"""

import atexit
import json
import logging
import sys
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from time import monotonic
from types import TracebackType

from aiohttp.http import HttpProcessingError

from bcpfs_node.monitoring.spool import Spool

BURST_LINES = 20
"""From one place in the code, in one window. The rest are counted, and the next line says so."""
WINDOW_S = 10.0

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_labels: dict[str, str] = {}

counts: Counter[str] = Counter()
"""Messages by level, the suppressed ones included."""


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            **_labels,
            "logger": record.name.removeprefix("bcpfs_"),
            "message": record.getMessage(),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD},
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


@dataclass(slots=True)
class _Window:
    ends_s: float
    lines: int = 0


class _Quiet(logging.Filter):
    """Nobody outside may fill the disk through the log, nor hide one message under another."""

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int], _Window] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        # A caller's broken HTTP is no fault of the node's, and its text may hold a token.
        if record.exc_info and isinstance(record.exc_info[1], HttpProcessingError):
            return False
        counts[record.levelname.lower()] += 1
        place, now_s = (record.pathname, record.lineno), monotonic()
        window = self._windows.get(place)
        if window is None or now_s >= window.ends_s:
            if window is not None and window.lines > BURST_LINES:
                record.suppressed = window.lines - BURST_LINES
            window = self._windows[place] = _Window(now_s + WINDOW_S)
        window.lines += 1
        return window.lines <= BURST_LINES


def _log_crash(kind: type[BaseException], error: BaseException, at: TracebackType | None) -> None:
    logging.getLogger("node").critical("crashed: %r", error, exc_info=(kind, error, at))


def label(**labels: str) -> None:
    """Put these keys in every later line."""
    _labels.update(labels)


def dropped_lines() -> int:
    """Those that standard error did not take."""
    return sys.stderr.dropped_lines if isinstance(sys.stderr, Spool) else 0


def _dropped(count: int) -> str:
    message = f"dropped {count} lines: nobody was reading standard error"
    fields = {"name": __name__, "levelname": "WARNING", "msg": message, "dropped": count}
    return _JsonLines().format(logging.makeLogRecord(fields)) + "\n"


def configure(level: str = "info") -> None:
    if sys.__stderr__ is not None and sys.stderr is sys.__stderr__:
        # All of it, since the interpreter and libraries write there too.
        sys.stderr = spool = Spool(sys.__stderr__.fileno(), _dropped)
        atexit.register(spool.drain)
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    handler.addFilter(_Quiet())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    sys.excepthook = _log_crash
    # A full disk must not turn each log line into a traceback.
    logging.raiseExceptions = False
