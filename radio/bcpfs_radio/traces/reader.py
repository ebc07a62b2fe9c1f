"""Recognises a trace file by its contents and reads it."""

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache
from pathlib import Path

from bcpfs_ledger.errors import InputError
from bcpfs_radio.text import read_bytes
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces import formats
from bcpfs_radio.traces.layout import Layout
from bcpfs_radio.traces.replay import Replay
from bcpfs_radio.traces.series import MeasuredTrace
from bcpfs_radio.traces.source import Priority, Source
from bcpfs_radio.traces.tabular import read_table

LIMIT_BYTES = 256 << 20

_Read = Callable[[Source], Layout | MeasuredTrace | Replay | None]


def read_trace(path: str | Path, columns: TraceColumns | None = None) -> MeasuredTrace | Replay:
    """Read a trace in any known format. Raises InputError, naming the line where there is one."""
    path = Path(path)
    try:
        source = Source(path.stem, read_bytes(path, LIMIT_BYTES), columns or TraceColumns())
        for read in _formats():
            found = read(source)
            if isinstance(found, Layout):
                return read_table(found, source.given, source.name)
            if found is not None:
                return found
        first = next((line.strip() for line in source.top if line.strip(" \t,;")), None)
        if first is None:
            raise InputError("the file is empty")
        raise InputError(f"found no table, list or known log; the file begins {first[:60]!r}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@cache
def _formats() -> list[_Read]:
    found = pkgutil.iter_modules(formats.__path__, f"{formats.__name__}.")
    modules = [importlib.import_module(one.name) for one in found]
    modules.sort(key=lambda module: getattr(module, "PRIORITY", Priority.TOOL))
    return [module.read for module in modules]
