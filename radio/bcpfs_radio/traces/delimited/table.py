"""Cuts columns out of delimited text.

The text is scanned as an array of bytes, and a column comes out as fixed-width byte strings. Making
a Python object of each field, as the csv module does, took twice the time for a million rows.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bcpfs_ledger.errors import InputError
from bcpfs_radio.model.channel import Ints
from bcpfs_radio.traces.delimited.header import SPACES, TableHeader, header_of

Fields = NDArray[np.bytes_]
Bytes = NDArray[np.uint8]

MAX_FIELD_BYTES = 100
MAX_ROWS = 10_000_000

_MOST_TRAILING_LINES = 10
_BLOCK_BYTES = 1 << 18
_NEWLINE, _QUOTE, _SPACE = b'\n" '


@dataclass(frozen=True)
class Column:
    name: str
    fields: Fields  # UTF-8, without quotes or surrounding spaces
    lines: Ints  # of each field, from 1

    def text(self, row: int | np.integer) -> str:
        return bytes(self.fields[row]).decode()

    def matrix(self) -> Bytes:
        """A copy of the fields as [rows, width], padded with zeros."""
        return self.fields.view(np.uint8).reshape(len(self.fields), -1).copy()

    def error(self, row: int | np.integer, problem: str) -> InputError:
        field = self.text(row)[:40]
        return InputError(f"line {self.lines[row]}: {self.name} is {field!r}, {problem}")


class Table(Protocol):
    @property
    def header(self) -> TableHeader: ...

    def read(self, wanted: Sequence[int], notes: list[str]) -> dict[int, Column]: ...


class MemoryTable:
    """Columns that a format has cut out for itself."""

    def __init__(self, columns: list[Column]) -> None:
        self.header = header_of([column.name for column in columns])
        self._columns = columns

    def read(self, wanted: Sequence[int], notes: list[str]) -> dict[int, Column]:
        return {column: self._columns[column] for column in wanted}


@dataclass(frozen=True)
class DelimitedTable:
    header: TableHeader
    data: bytes
    lines_above: int = 0  # where `data` is only a part of its file

    def read(self, wanted: Sequence[int], notes: list[str]) -> dict[int, Column]:
        """The rows under the header, but for blank ones, comments and repeats of the header."""
        return _read_columns(self, wanted, notes)


def column_of(name: str, fields: list[bytes], lines: Ints) -> Column:
    check_rows(len(fields))
    if max(map(len, fields)) > MAX_FIELD_BYTES:
        raise InputError(f"a value of {name} is longer than {MAX_FIELD_BYTES} bytes")
    return Column(name, np.array(fields, "S"), lines)


def lines_at(data: bytes, positions: Ints) -> Ints:
    return np.flatnonzero(np.frombuffer(data, np.uint8) == _NEWLINE).searchsorted(positions) + 1


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows")


def _read_columns(
    table: DelimitedTable, wanted: Sequence[int], notes: list[str]
) -> dict[int, Column]:
    data, header = table.data, table.header
    check_rows(data.count(b"\n") - header.line)
    pieces: list[list[Fields]] = []
    lines: list[Ints] = []
    line = table.lines_above + header.line + 1
    for block, last in _blocks(data, header.line):
        rows = _Rows(block, header.delimiter, line)
        line += block.count(b"\n")
        rows.fit(len(header.names), max(wanted) + 1, notes if last else None)
        pieces.append([rows.fields(column) for column in wanted])
        lines.append(rows.lines)

    columns = [np.concatenate(piece) for piece in zip(*pieces, strict=True)]
    keep = np.logical_or.reduce([fields != b"" for fields in columns])
    for fields, column in zip(columns, wanted, strict=True):
        if not header.written[column].isdigit():  # A user's number may well be a value too.
            keep &= fields != header.written[column].encode()
    if not np.any(keep):
        raise InputError("there are no rows under the header")
    kept_lines = np.concatenate(lines)[keep]
    return {
        column: Column(header.written[column], fields[keep], kept_lines)
        for fields, column in zip(columns, wanted, strict=True)
    }


def _blocks(data: bytes, skipped_lines: int) -> Iterator[tuple[bytes, bool]]:
    """Runs of whole lines that fit the processor's cache, and whether each is the last."""

    def next_line(position: int) -> int:
        return data.find(b"\n", position) + 1 or len(data)

    start = 0
    for _ in range(skipped_lines):
        start = next_line(start)
    while True:
        end = next_line(start + _BLOCK_BYTES)
        for _ in range(20):  # A quoted field may hold line ends.
            if data.find(b'"', start, end) < 0 or data.count(b'"', start, end) % 2 == 0:
                break
            end = next_line(end)
        yield data[start:end].removesuffix(b"\n") + b"\n", end == len(data)
        if end == len(data):
            return
        start = end


class _Rows:
    """The fields of a block: field f of row r follows the cut numbered `_first[r] + f`."""

    def __init__(self, block: bytes, delimiter: str, first_line: int) -> None:
        if delimiter == SPACES:
            block = re.sub(rb" +", b" ", block).replace(b"\n ", b"\n").lstrip(b" ")
        self._delimiter = ord(delimiter)
        self._bytes = np.frombuffer(b"\n" + block + bytes(MAX_FIELD_BYTES), np.uint8)
        self._cuts = np.flatnonzero((self._bytes == self._delimiter) | (self._bytes == _NEWLINE))
        newlines = self._cuts[self._bytes[self._cuts] == _NEWLINE]
        if b'"' in block:
            self._drop_quoted_cuts()
        ends = np.flatnonzero(self._bytes[self._cuts] == _NEWLINE)
        self._first, self._field_counts = ends[:-1], np.diff(ends)
        starts = self._cuts[self._first]
        self.lines = first_line + newlines.searchsorted(starts)
        # A spreadsheet's #N/A or #DIV/0! begins a row of data, not a comment.
        openings = sliding_window_view(self._bytes, 4)[starts + 1].view("S4").ravel()
        errors = np.isin(openings, (b"#N/A", b"#DIV", b"#VAL", b"#REF", b"#NUM", b"#NAM"))
        self._keep(errors | ~np.isin(self._bytes[starts + 1], tuple(b"\n#%")))

    def _drop_quoted_cuts(self) -> None:
        quotes = np.flatnonzero(self._bytes == _QUOTE)
        before = self._bytes[quotes[::2] - 1]
        # A quote in the middle of a field (7" tablet) opens nothing.
        if len(quotes) % 2 == 0 and np.isin(before, (self._delimiter, *b'\n" ')).all():
            self._cuts = self._cuts[quotes.searchsorted(self._cuts) % 2 == 0]

    def _keep(self, rows: NDArray[np.bool_]) -> None:
        self._first, self._field_counts = self._first[rows], self._field_counts[rows]
        self.lines = self.lines[rows]

    def fit(self, width: int, needed: int, notes_if_last: list[str] | None) -> None:
        """Refuse rows whose fields can't be matched to the header's; drop the blank among them."""
        keep = np.ones(len(self.lines), np.bool_)
        blank = bytes([self._delimiter]) + b' \t"'
        # A file may end in a row that was cut, or in a few lines that are no rows.
        end = len(keep) - int((self._field_counts[-1:] < min(needed + 1, width)).sum())
        while (
            end > max(1, len(keep) - _MOST_TRAILING_LINES) and self._field_counts[end - 1] < needed
        ):
            end -= 1
        for row in np.flatnonzero(self._field_counts != width).tolist():
            first, fields, line = self._first[row], self._field_counts[row], self.lines[row]
            start = self._cuts[first + width if fields > width else first] + 1
            rest = self._bytes[start : self._cuts[first + fields]].tobytes().strip(blank)
            if fields > width:
                if rest:
                    raise InputError(
                        f"line {line} has {fields} fields where {width} are expected; "
                        "a value with the delimiter in it needs quotes"
                    )
            elif not rest:
                keep[row] = False
            elif notes_if_last is not None and row >= end:
                what = "the last, is incomplete and" if end == len(keep) - 1 else "a trailer,"
                notes_if_last.append(f"line {line}, {what} was left out")
                keep[row] = False
            elif fields < needed:
                raise InputError(f"line {line} has only {fields} of {width} fields")
        self._keep(keep)

    def fields(self, column: int) -> Fields:
        starts = self._cuts[self._first + column] + 1
        lengths = self._cuts[self._first + column + 1] - starts
        width = int(lengths.max(initial=1))
        if width > MAX_FIELD_BYTES:
            line = self.lines[lengths.argmax()]
            raise InputError(f"line {line}: a value is longer than {MAX_FIELD_BYTES} bytes")
        matrix = sliding_window_view(self._bytes, width)[starts]
        matrix *= np.arange(width) < lengths[:, None]
        fields: Fields = matrix.view(f"S{width}").ravel()
        if ((matrix == _QUOTE) | (matrix == _SPACE) | (matrix == ord("\t"))).any():
            return np.strings.strip(fields, b' \t"')
        return fields
