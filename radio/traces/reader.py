"""Recognises a trace file by its contents and reads it."""

from pathlib import Path

from ledger.errors import InputError
from radio.text import read_text
from radio.traces.replay import Replay, parse_replay
from radio.traces.series import Measurements

LIMIT_BYTES = 256 << 20


def read_trace(path: str | Path) -> Measurements | Replay:
    path = Path(path)
    text = read_text(path, LIMIT_BYTES)
    try:
        if text[:4096].lstrip().startswith("{"):
            return parse_replay(text)
        raise InputError("expected one slot a line, as JSON")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
