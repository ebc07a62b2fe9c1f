"""The slot-by-slot recordings that `--grants` writes."""

import re

from bcpfs_ledger.errors import InputError
from bcpfs_radio.trace_columns import TraceColumns
from bcpfs_radio.traces.replay import Replay, parse_replay
from bcpfs_radio.traces.source import Priority, Source

PRIORITY = Priority.JSON


def read(source: Source) -> Replay | None:
    if not (source.is_json and re.search(rb'"snr_micro"\s*:\s*\[', source.data)):
        return None
    if re.match(rb"\s*\[", source.data):
        raise InputError("this is a JSON array; a recording has one JSON object on each line")
    if source.given != TraceColumns():
        raise InputError("a slot-by-slot recording is replayed exactly, and has no columns to name")
    return parse_replay(source.data.decode())
