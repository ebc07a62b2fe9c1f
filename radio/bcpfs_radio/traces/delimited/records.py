"""JSON objects, one after another however they are spaced, and tables made of them."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import msgspec
import numpy as np

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces.delimited.header import header_of
from bcpfs_radio.traces.delimited.table import MAX_ROWS, Column, check_rows, column_of

JsonObject = dict[str, Any]
Records = Iterator[tuple[int, JsonObject]]  # each with its line

_BETWEEN = re.compile(r"[\s,\[\]]*")
_NEXT = re.compile(r"^\{", re.M)
_encode = msgspec.json.encode  # spells a number several times faster than str
_MOST_BROKEN = 20
_RECORDS_FOR_HEADER = 1000


def json_objects(data: bytes, notes: list[str]) -> Records:
    """A log may be cut short, or hold a few other messages: those are left out with a note."""
    text, decode = data.decode(), json.JSONDecoder().raw_decode
    position, counted, line, broken, is_any = 0, 0, 1, [], False
    while (gap := _BETWEEN.match(text, position)) and (position := gap.end()) < len(text):
        line, counted = line + text.count("\n", counted, position), position
        try:
            found, position = decode(text, position)
        except (ValueError, RecursionError) as error:
            broken.append(f"line {getattr(error, 'lineno', line)} is not valid JSON")
            if len(broken) > _MOST_BROKEN:
                raise InputError(f"{broken[0]}, nor are {_MOST_BROKEN} more") from None
            following = _NEXT.search(text, position + 1)
            position = following.start() if following else len(text)
            continue
        if isinstance(found, dict):
            is_any = True
            yield line, found
    if broken and not is_any:
        raise InputError(broken[0])
    notes += [f"{problem}, and its object was left out" for problem in broken]


def fields_of(values: Iterable[Any]) -> list[bytes]:
    return [_encode(value) if type(value) in (int, float) else _text(value) for value in values]


def _text(field: object) -> bytes:
    return b"" if field is None else str(field).encode(errors="replace")


class RecordTable:
    """A column for each key of the first records. They are parsed again rather than kept."""

    def __init__(self, records: Callable[[list[str]], Records]) -> None:
        self._records = records
        first = (record for _, record in islice(records([]), _RECORDS_FOR_HEADER))
        self.header = header_of(list({key: None for record in first for key in record}))

    def read(self, wanted: Sequence[int], notes: list[str]) -> dict[int, Column]:
        keys = [self.header.written[column] for column in wanted]
        lines: list[int] = []
        fields: list[Any] = []
        for line, record in self._records(notes):
            lines.append(line)
            fields += map(record.get, keys)
            if len(lines) > MAX_ROWS:
                check_rows(len(lines))
        texts, numbers = fields_of(fields), np.array(lines)
        return {
            column: column_of(key, texts[place :: len(keys)], numbers)
            for place, (column, key) in enumerate(zip(wanted, keys, strict=True))
        }
